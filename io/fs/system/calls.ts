// Wrappers for the file system calls. They are synchronous, which for small
// files is much faster than a thread pool. Callers yield to the event loop when
// their time slice is over. Each failure is thrown as an `io` error that
// includes the path.

import { cannot, type TarError } from "../../../codec/error.ts";
import type { EntryType } from "../../../codec/header.ts";
import { hasEscapedBytes } from "../../../codec/text.ts";
import { errno, systemReason } from "../../runtime/errors.ts";
import { common, lstatPath, nodeFs, type Stat, statPath } from "./native.ts";
import * as runtime from "./native.ts";

const TYPES: Partial<Record<number, EntryType>> = {
  0o01: "fifo",
  0o02: "character-device",
  0o04: "directory",
  0o06: "block-device",
  0o10: "file",
  0o12: "symlink",
};

/**
 * The entry type of a `stat` result. It is `undefined` for a socket, and for a missing
 * file.
 */
export function fileType(stat: Stat | undefined): EntryType | undefined {
  // On Windows, Deno's `mode` has no type bits for a symlink.
  if (stat?.isSymlink) return "symlink";
  return stat && TYPES[stat.mode >> 12];
}

/**
 * Returns a key that identifies a file by device and inode, so hard links to
 * one file have the same key. Returns `undefined` if the inode number is
 * missing, or is above 2^53 and so has been rounded, as on overlayfs.
 */
export function identity({ dev, ino }: Stat): string | undefined {
  return Number.isSafeInteger(ino) && ino !== 0 ? `${dev}:${ino}` : undefined;
}

/** Whether two `stat` results certainly describe the same file. */
export function isSameFile(a: Stat, b: Stat | undefined): boolean {
  return mayBeSameFile(a, b) && identity(a) !== undefined;
}

/**
 * Whether two `stat` results have the same device and inode numbers. They may
 * still be different files, since large inode numbers are rounded.
 */
export function mayBeSameFile(a: Stat, b: Stat | undefined): boolean {
  return a.dev === b?.dev && a.ino === b.ino;
}

/** Whether two results of `stat` for one path show no sign of a write between them. */
export function isUnchanged(a: Stat, b: Stat | undefined): boolean {
  return mayBeSameFile(a, b) && a.size === b!.size && +a.mtime === +b!.mtime;
}

/**
 * Whether two paths resolve to the same file. If the inode numbers are not
 * reliable, the real paths are compared.
 */
export function leadToOneFile(a: string, b: string): boolean {
  const [first, second] = [find(a, stat), find(b, stat)];
  if (!first || !mayBeSameFile(first, second)) return false;
  return isSameFile(first, second) || realpath(a) === realpath(b);
}

/** Wraps the error of a system call in an `io` error that includes the path. */
export function ioError(verb: string, path: string, cause: unknown): TarError {
  return cannot(verb, path, systemReason(cause), { cause });
}

function call<R, A = void, B = void>(
  verb: string,
  action: (path: string, a: A, b: B) => R,
): (path: string, a: A, b: B) => R {
  return (path, a, b) => {
    try {
      return action(path, a, b);
    } catch (cause) {
      throw ioError(verb, path, cause);
    }
  };
}

export const stat = call("find", statPath);
export const lstat = call("find", lstatPath);

/**
 * Calls `look` (by default `lstat`) on a path. Returns `undefined` if the path
 * does not exist.
 */
export function find(path: string, look = lstat): Stat | undefined {
  try {
    return look(path);
  } catch (error) {
    if (errno(error) === "ENOENT" || errno(error) === "ENOTDIR") return;
    throw error;
  }
}

export const readdir = call("list", runtime.list);
export const readFile = call("read", (path) => common().readFileSync(path));
export const writeFile = call(
  "write",
  (path, text: string) => nodeFs().writeFileSync(path, text),
);
export const mkdir = call(
  "create",
  (path, how: { mode?: number; recursive?: boolean }) => {
    common().mkdirSync(path, how);
  },
);
export const chmod = call(
  "set the mode of",
  (path, mode: number) => common().chmodSync(path, mode),
);
/**
 * Reads a symlink's target, to be stored in an archive. Unlike `readlink`, it
 * allows bytes that are not valid UTF-8.
 */
export const storedTarget = call("read", runtime.readlink);
export const readlink = call("read", (path) => usable(runtime.readlink(path)));
export const realpath = call("find", (path) => usable(runtime.realpath(path)));

function usable(target: string): string {
  if (hasEscapedBytes(target)) throw new Error("its target is not UTF-8");
  return target;
}
export const unlink = call("remove", (path) => nodeFs().unlinkSync(path));
export const rmdir = call("replace", (path) => nodeFs().rmdirSync(path));

export const moveTo = call(
  "replace",
  (path, from: string) => runtime.rename(from, path),
);
export const link = call(
  "link",
  (path, to: string) => common().linkSync(to, path),
);
export const symlink = call(
  "link",
  (path, to: string, type: "dir" | "file" | void) =>
    nodeFs().symlinkSync(to, path, type || undefined),
);
export const lchown = call(
  "set the owner of",
  (path, uid: number, gid: number) => nodeFs().lchownSync(path, uid, gid),
);

export const setTime = call("set the time of", runtime.setTime);

/**
 * Runs an optional step and ignores any error. In clean-up code, this keeps the
 * original error from being replaced.
 */
export function quietly(action: () => void): void {
  try {
    action();
  } catch {
    // The step is optional, or the caller is already reporting an error.
  }
}
