import { Buffer } from "node:buffer";

import { isAbsolute } from "@std/path";
import { cannot } from "../../codec/error.ts";
import { DiskFile } from "../../io/fs/system/file.ts";
import type { Stat } from "../../io/fs/system/native.ts";
import { errno } from "../../io/runtime/errors.ts";
import { IS_WINDOWS } from "../../io/runtime/host.ts";
import {
  safePath,
  type TarContent,
  type TarError,
  type TarMetadata,
} from "../../mod.ts";
import { escape } from "../output/terminal.ts";
import type { Run } from "../run.ts";
import { inEachDirectory } from "./directories.ts";
import { eachMember } from "./list.ts";
import * as system from "../../io/fs/system/calls.ts";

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
  const look = "dereference" in flags ? system.stat : system.lstat;
  return eachMember(run, async (entry, header) => {
    // Under --use-index, reading is what compares a header with the archive.
    if (entry.type !== "file") await entry.bytes();
    try {
      for await (const how of differences(header, entry, locate, look)) {
        report.differ(header.path, how);
      }
    } catch (error) {
      const { code, path } = error as TarError;
      // A failure to read the archive names no path, and ends the run.
      if (!(code === "unsafe-path" || (code === "io" && path))) throw error;
      if (errno(error) !== "ENOENT") return report.fail(error);
      report.fail(cannot("compare", header.path, "it is not on the disk"), 1);
    }
  });
}

async function* differences(
  entry: TarMetadata,
  content: TarContent,
  locate: (path: string) => string,
  look: (path: string) => Stat,
): AsyncGenerator<string> {
  const path = locate(entry.path);
  const stat = entry.type === "symlink" ? system.lstat(path) : look(path);
  if (entry.type === "hardlink") {
    if (!system.isSameFile(stat, look(locate(entry.linkPath)))) {
      yield `Not linked to ${escape(entry.linkPath)}`;
    }
  } else if (system.fileType(stat) !== entry.type) {
    yield "File type differs";
  } else if (entry.type === "symlink") {
    const target = system.readlink(path);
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
  stat: Stat,
): AsyncGenerator<string> {
  if (stat.uid !== entry.uid) yield "Uid differs";
  if (stat.gid !== entry.gid) yield "Gid differs";
  const seconds = (date: Date): number => Math.floor(+date / 1000);
  if (seconds(stat.mtime) !== seconds(entry.mtime)) yield "Mod time differs";
  if (stat.size !== entry.size) return yield "Size differs";
  const file = new DiskFile(path, "r");
  let at = 0;
  try {
    for await (const chunk of content.readable) {
      const found = new Uint8Array(chunk.length);
      const count = file.read(found, at);
      at += count;
      if (Buffer.compare(found.subarray(0, count), chunk) !== 0) {
        return yield "Contents differ";
      }
    }
  } finally {
    file.close();
  }
}
