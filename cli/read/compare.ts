import { Buffer } from "node:buffer";
import {
  closeSync,
  lstatSync,
  openSync,
  readlinkSync,
  readSync,
  type Stats,
  statSync,
} from "node:fs";
import { isAbsolute } from "@std/path";
import { IS_WINDOWS } from "../../io/select/safe_path.ts";
import {
  type EntryType,
  safePath,
  type TarContent,
  type TarMetadata,
} from "../../mod.ts";
import type { Run } from "./archive.ts";
import { inEachDirectory } from "./directories.ts";
import { eachMember } from "./list.ts";
import { escape } from "../output/terminal.ts";

// deno-fmt-ignore
const FILE_TYPES: Record<Exclude<EntryType, "hardlink">, number> = {
  "fifo": 0o01, "character-device": 0o02, "directory": 0o04,
  "block-device": 0o06, "file": 0o10, "symlink": 0o12,
};

/** `-d`, in GNU tar's words, since scripts match them. */
export function compare(run: Run): Promise<void> {
  return inEachDirectory(run, compareIn);
}

function compareIn(run: Run): Promise<void> {
  const { command: { directory, flags }, report } = run;
  // Paths are joined as text: after a symlink, "." and ".." are where it leads.
  const locate = (path: string): string => {
    if ("absolute-names" in flags) {
      return isAbsolute(path) ? path : `${directory}/${path}`;
    }
    const safe = `${directory}/${safePath(path)}`;
    return /(^|\/)\.?$/.test(path) ? `${safe}/.` : safe;
  };
  const look = "dereference" in flags ? statSync : lstatSync;
  return eachMember(run, async (entry, header) => {
    try {
      for await (const how of differences(header, entry, locate, look)) {
        report.differ(header.path, how);
      }
    } catch (error) {
      const { code } = error as { code?: string };
      if (code === "ENOENT") {
        report.fail(
          `Cannot compare "${header.path}": it is not on the disk`,
          1,
        );
      } else if (code === "unsafe-path" || code?.startsWith("E")) {
        report.fail(error);
      } else throw error;
    }
  });
}

async function* differences(
  entry: TarMetadata,
  content: TarContent,
  locate: (path: string) => string,
  look: (path: string) => Stats,
): AsyncGenerator<string> {
  const path = locate(entry.path);
  const stat = entry.type === "symlink" ? lstatSync(path) : look(path);
  if (entry.type === "hardlink") {
    const { dev, ino } = look(locate(entry.linkPath));
    if (stat.dev !== dev || stat.ino !== ino) {
      yield `Not linked to ${escape(entry.linkPath)}`;
    }
  } else if (stat.mode >> 12 !== FILE_TYPES[entry.type]) {
    yield "File type differs";
  } else if (entry.type === "symlink") {
    const target = readlinkSync(path);
    const stored = IS_WINDOWS ? target.replaceAll("\\", "/") : target;
    if (stored !== entry.linkPath) yield "Symlink differs";
  } else {
    // Of a mode, Windows keeps only whether a file can be written.
    const kept = !IS_WINDOWS ? 0o7777 : entry.type === "file" ? 0o200 : 0;
    if ((stat.mode ^ entry.mode) & kept) yield "Mode differs";
    if (entry.type === "file") {
      yield* fileDifferences(entry, content, path, stat);
    }
  }
}

async function* fileDifferences(
  entry: TarMetadata,
  content: TarContent,
  path: string,
  stat: Stats,
): AsyncGenerator<string> {
  if (stat.uid !== entry.uid) yield "Uid differs";
  if (stat.gid !== entry.gid) yield "Gid differs";
  const seconds = (date: Date): number => Math.floor(+date / 1000);
  if (seconds(stat.mtime) !== seconds(entry.mtime)) yield "Mod time differs";
  if (stat.size !== entry.size) return yield "Size differs";
  const fd = openSync(path, "r");
  try {
    for await (const chunk of content.readable) {
      const found = new Uint8Array(chunk.length);
      const count = readSync(fd, found, 0, found.length, null);
      if (Buffer.compare(found.subarray(0, count), chunk) !== 0) {
        return yield "Contents differ";
      }
    }
  } finally {
    closeSync(fd);
  }
}
