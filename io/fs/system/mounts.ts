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

/** A mount point at or below a directory, if there is one. */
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

/** The fifth field of each line, in which a space or a backslash is written in octal. */
function mountPoints(table: string): string[] {
  return table.trimEnd().split("\n").map((line) =>
    line.split(" ")[4].replace(
      /\\([0-7]{3})/g,
      (_, digits) => String.fromCharCode(parseInt(digits, 8)),
    )
  );
}

async function walkForMount(root: string): Promise<string | undefined> {
  const outside = dirname(root);
  const { dev } = system.stat(outside);
  const absent = temporaryName();
  const stack = [root];
  while (stack.length > 0) {
    const path = stack.pop()!;
    // A directory that we cannot list cannot be emptied either, so it is safe to skip.
    const stat = probe(() => system.lstat(path));
    if (fileType(stat) !== "directory") continue;
    if (
      stat!.dev !== dev ||
      crossesMounts(`${path}/${absent}`, `${outside}/${absent}`)
    ) return path;
    for (const name of probe(() => system.readdir(path)) ?? []) {
      stack.push(`${path}/${name}`);
    }
    if (isSliceOver()) await nextSlice();
  }
}

/**
 * Detects a mount point by renaming a missing file across it. Linux reports EXDEV
 * before it looks for the file.
 */
function crossesMounts(absent: string, to: string): boolean {
  try {
    system.moveTo(to, absent);
    return false;
  } catch (error) {
    return failedWith(error, "EXDEV");
  }
}
