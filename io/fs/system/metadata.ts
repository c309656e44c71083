import { isDevice, type TarMetadata } from "../../../codec/header.ts";
import { IS_WINDOWS, OS } from "../../runtime/host.ts";
import type { AttributeOptions, Attributes } from "./attributes.ts";
import { fileType } from "./calls.ts";
import type { Stat } from "./native.ts";

/**
 * Builds an entry's metadata from a `stat` result. `linkPath` is left empty,
 * even for a symlink.
 */
export function describe(path: string, stat: Stat): TarMetadata {
  const type = fileType(stat)!;
  // Windows has no execute bits, but on POSIX a directory cannot be entered
  // without them. So anything but a regular file gets mode 755.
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
  if (OS === "darwin") return [rdev >>> 24, rdev & 0xffffff];
  return [(rdev >>> 8) & 0xfff, (rdev & 0xff) | ((rdev >>> 12) & 0xfff00)];
}

/**
 * Returns placeholder metadata to pass to the filter, for a path whose `stat`
 * has failed.
 */
export function standIn(path: string, type: "file" | "directory"): TarMetadata {
  const mode = type === "file" ? 0o100644 : 0o40755;
  const stat = { mode, size: 1, uid: 0, gid: 0, mtime: new Date() };
  return describe(path, stat as Stat);
}

/**
 * Loads libc if these options need it, and otherwise returns `undefined`.
 * Throws if libc is needed but cannot be loaded.
 */
export async function attributesFor(
  options: AttributeOptions,
): Promise<Attributes | undefined> {
  if (!options.xattrs && !options.acls && !options.specialFiles) return;
  return (await import("./attributes.ts")).loadAttributes(options);
}
