// Finds mount points without changing anything. A bind mount from the same disk has the
// same device number as its parent, so `stat` alone does not show it.

import { decodeText } from "../../../codec/text.ts";
import { failedWith } from "../../runtime/errors.ts";
import { mayReadProc, probe } from "../../runtime/host.ts";
import { isSliceOver, nextSlice } from "../../runtime/time_slice.ts";
import { fileType } from "./calls.ts";
import { dirname, temporaryName } from "./paths.ts";
import * as system from "./calls.ts";

const MOUNT_TABLE = "/proc/self/mountinfo";

/** Returns a mount point at or below a directory, if there is one. */
export async function findMount(
  directory: string,
): Promise<string | undefined> {
  const real = system.realpath(directory);
  const table = mayReadProc()
    ? probe(() => system.readFile(MOUNT_TABLE))
    : undefined;
  if (!table) return await walkForMount(directory);
  return mountPoints(decodeText(table)).find((path) =>
    path === real || path.startsWith(`${real}/`)
  );
}

/**
 * Parses the mount points from the text of /proc/self/mountinfo. They are the
 * fifth field of each line, with spaces and backslashes as octal escapes.
 */
function mountPoints(table: string): string[] {
  return table.trimEnd().split("\n").map((line) =>
    line.split(" ")[4].replace(
      /\\([0-7]{3})/g,
      (_, digits) => String.fromCharCode(parseInt(digits, 8)),
    )
  );
}

/** Whether a directory is on another mount than its parent. */
export function isMountPoint(path: string): boolean {
  const [parent, absent] = [dirname(path), temporaryName()];
  return system.lstat(path).dev !== system.stat(parent).dev ||
    crossesMounts(`${path}/${absent}`, `${parent}/${absent}`);
}

async function walkForMount(root: string): Promise<string | undefined> {
  const stack = [root];
  while (stack.length > 0) {
    const path = stack.pop()!;
    // Paths that we cannot stat or list are skipped. `removeTree` has its own
    // check for mount points.
    const stat = probe(() => system.lstat(path));
    if (fileType(stat) !== "directory") continue;
    if (isMountPoint(path)) return path;
    for (const name of probe(() => system.readdir(path)) ?? []) {
      stack.push(`${path}/${name}`);
    }
    if (isSliceOver()) await nextSlice();
  }
}

/**
 * Whether two paths are on different mounts. We try to rename `absent`, which
 * does not exist, to `to`. Across mounts, Linux reports EXDEV before it looks
 * for the file.
 */
function crossesMounts(absent: string, to: string): boolean {
  try {
    system.moveTo(to, absent);
    return false;
  } catch (error) {
    return failedWith(error, "EXDEV");
  }
}
