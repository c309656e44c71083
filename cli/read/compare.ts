import { isAbsolute } from "@std/path";
import { cannot, hasCode } from "../../codec/error.ts";
import type { TarMetadata } from "../../codec/header.ts";
import {
  type DifferenceKind,
  differences,
  type Disk,
} from "../../io/fs/compare/differences.ts";
import { errno } from "../../io/runtime/errors.ts";
import { safePath } from "../../io/select/safe_path.ts";
import { escape } from "../output/terminal.ts";
import type { Command } from "../parse/command.ts";
import type { Run } from "../run.ts";
import { inEachDirectory } from "./directories.ts";
import { eachMember } from "./list.ts";
import * as system from "../../io/fs/system/calls.ts";

/** `-d`. Its messages are GNU tar's, since scripts match them. */
export function compare(run: Run): Promise<void> {
  return inEachDirectory(run, compareIn);
}

function compareIn(run: Run): Promise<void> {
  const { command, report, signal } = run;
  const disk = diskOf(command);
  return eachMember(run, async (body, header) => {
    // With an index, `confirm` checks the indexed header against the archive.
    // Files need no call, since reading their content does the same check.
    if (header.type !== "file") await body.confirm?.();
    try {
      for (const kind of await differences(header, body, disk, signal)) {
        if (kind === "missing") {
          report.fail(
            cannot("compare", header.path, "it is not on the disk"),
            1,
          );
          continue;
        }
        for (const how of wordsOf(kind, header, disk)) {
          report.differ(header.path, how);
        }
      }
    } catch (error) {
      // An error about one path is reported, and the comparison continues. A
      // failure to read the archive has no path, and ends the run.
      const isOfOnePath = hasCode(error, "unsafe-path") ||
        hasCode(error, "io") && error.path;
      if (!isOfOnePath) throw error;
      report.fail(error);
    }
  });
}

/**
 * Returns the `Disk` that looks up members' files. As in GNU tar, paths are
 * joined as plain strings, so symlinks among a path's parents are followed.
 */
function diskOf({ directory, flags }: Command): Disk {
  const locate = (path: string): string => {
    if ("absolute-names" in flags) {
      return isAbsolute(path) ? path : `${directory}/${path}`;
    }
    const safe = `${directory}/${safePath(path)}`;
    // Keep a final "/.", so that a symlink at this path is followed to its
    // target directory.
    return path === "" || path === "." || path.endsWith("/.") ||
        path.endsWith("/")
      ? `${safe}/.`
      : safe;
  };
  return {
    look(path, isSymlink) {
      const full = locate(path);
      try {
        return {
          full,
          stat: "dereference" in flags && !isSymlink
            ? system.stat(full)
            : system.lstat(full),
        };
      } catch (error) {
        if (errno(error) !== "ENOENT") throw error;
      }
    },
  };
}

function wordsOf(
  kind: Exclude<DifferenceKind, "missing">,
  header: TarMetadata,
  disk: Disk,
): string[] {
  switch (kind) {
    case "type":
      return ["File type differs"];
    case "size":
      return ["Size differs"];
    case "content":
      return [
        header.type === "file" ? "Contents differ" : "Device number differs",
      ];
    case "link":
      return [
        header.type === "symlink"
          ? "Symlink differs"
          : `Not linked to ${escape(header.linkPath)}`,
      ];
    case "mode":
      return ["Mode differs"];
    case "mtime":
      return ["Mod time differs"];
    case "owner": {
      const stat = disk.look(header.path, false)?.stat;
      return [
        ...stat?.uid === header.uid ? [] : ["Uid differs"],
        ...stat?.gid === header.gid ? [] : ["Gid differs"],
      ];
    }
  }
}
