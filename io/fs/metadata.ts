import process from "node:process";
import { isDevice, type TarMetadata } from "../../codec/header.ts";
import { IS_WINDOWS } from "../select/safe_path.ts";
import { type Stat, typeOf } from "./system.ts";

/** The header of something on disk, less a symlink's target. */
export function describe(path: string, stat: Stat): TarMetadata {
  const type = typeOf(stat)!;
  // Windows has no execute bits, without which a directory cannot be entered.
  const windowsMode = type === "file" ? stat.mode & 0o644 : 0o755;
  const entry: TarMetadata = {
    path,
    type,
    size: type === "file" ? stat.size : 0,
    mode: IS_WINDOWS ? windowsMode : stat.mode & 0o7777,
    uid: stat.uid,
    gid: stat.gid,
    uname: "",
    gname: "",
    linkPath: "",
    mtime: stat.mtime,
    mtimeNs: BigInt(stat.mtime.getTime()) * 1_000_000n,
  };
  if (isDevice(type)) [entry.devMajor, entry.devMinor] = splitDevice(stat.rdev);
  return entry;
}

function splitDevice(rdev: number): [number, number] {
  if (process.platform === "darwin") return [rdev >>> 24, rdev & 0xffffff];
  return [(rdev >>> 8) & 0xfff, (rdev & 0xff) | ((rdev >>> 12) & 0xfff00)];
}

/**
 * What hard links to one file have in common. An inode above 2^53 has been
 * rounded and may be another file's too, so such files count as separate.
 */
export function identity({ dev, ino }: Stat): string | undefined {
  return Number.isSafeInteger(ino) && ino !== 0 ? `${dev}:${ino}` : undefined;
}
