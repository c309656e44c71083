// Temporarily makes the user's own read-only directory writable, so that a job
// can change it without root.

import { quietly } from "./calls.ts";
import type { Stat } from "./native.ts";
import * as system from "./calls.ts";

/** The owner's read, write and search bits. */
export const OWNER_BITS = 0o700;

/** Gives a directory's owner full access. Returns the directory's earlier `stat`. */
export function makeWritable(path: string): Stat {
  const stat = system.stat(path);
  if ((stat.mode & OWNER_BITS) === OWNER_BITS) return stat;
  // Ignore a failure: we cannot chmod another user's directory, but it may be
  // writable anyway.
  quietly(() => system.chmod(path, (stat.mode & 0o7777) | OWNER_BITS));
  return stat;
}

/**
 * Restores a directory's mode and time from the `stat` that
 * {@link makeWritable} returned.
 */
export function restoreDirectory(path: string, { mode, mtime }: Stat): void {
  const now = system.stat(path);
  if (now.mode !== mode) system.chmod(path, mode & 0o7777);
  if (+now.mtime !== +mtime) {
    quietly(() => system.setTime(path, +mtime / 1000, false));
  }
}
