// All assumptions about the file calls of Deno and of `node:fs` are in this file, and
// tests/runtimes/system_calls.js checks each of them on every runtime. On Deno we use
// its own calls: they are faster than its `node:fs`, which also takes long to load.

import type * as NodeFs from "node:fs";
import type * as Net from "node:net";
import { parentOf } from "../../../codec/path.ts";
import { decodeText } from "../../../codec/text.ts";
import { dateOf } from "../../../codec/time.ts";
import { ignore } from "../../runtime/abort.ts";
import { failedWith } from "../../runtime/errors.ts";
import {
  builtin,
  deno,
  type DenoNamespace,
  host,
  IS_WINDOWS,
  isGranted,
  probe,
} from "../../runtime/host.ts";

/** What `stat` says about a path. Times are rounded down to the millisecond. */
export interface Stat {
  mode: number;
  size: number;
  uid: number;
  gid: number;
  mtime: Date;
  ctime: Date;
  dev: number;
  ino: number;
  nlink: number;
  rdev: number;
  blocks: number;
  isSymlink: boolean;
}

/** An open file. The methods match those of `Deno.FsFile`. */
export interface Handle {
  readSync(into: Uint8Array): number | null;
  writeSync(bytes: Uint8Array): number;
  seekSync(offset: number, whence: 0): unknown;
  statSync(): Stat;
  truncateSync(size: number): void;
  utimeSync(atime: number, mtime: number | Date): void;
  sync(): Promise<void>;
  close(): void;
  /** Only Deno can lock a file. Deno 2.5 has `lock` but no `tryLockSync`. */
  lock?(isExclusive: true): Promise<void>;
  tryLockSync?(isExclusive: true): boolean;
  /** Only handles opened through `node:fs` have `chmod` and `chown`. */
  chmod?(mode: number): void;
  chown?(uid: number, gid: number): void;
}

/** The ways to open a file. None of them truncates or replaces an existing file. */
export type Flags = "r" | "r+" | "wx" | "wx+";

/** The calls that have the same name and behavior in Deno and in `node:fs`. */
type Common =
  & Pick<
    typeof NodeFs,
    "mkdirSync" | "renameSync" | "chmodSync" | "linkSync"
  >
  & {
    readFileSync(path: string): Uint8Array;
  };

interface DenoApi extends Common, DenoNamespace {
  cwd(): string;
  statSync(path: string): Stat;
  lstatSync(path: string): Stat;
  openSync(path: string, options?: object): Handle;
  readDirSync(path: string): Iterable<{ name: string }>;
  readLinkSync(path: string): string;
  realPathSync(path: string): string;
  utimeSync(path: string, atime: number, mtime: number | Date): void;
  listen(address: object): { close(): void };
}

/**
 * Deno's own file API, or `undefined` if we use `node:fs`. On Windows we use
 * `node:fs` even on Deno, since Deno's own calls omit many `Stat` fields there.
 */
const native = IS_WINDOWS ? undefined : deno as DenoApi | undefined;

let fs: typeof NodeFs | undefined;

export function nodeFs(): typeof NodeFs {
  fs ??= builtin<typeof NodeFs>("fs");
  return fs;
}

export function common(): Common {
  return native ?? nodeFs();
}

// Node rounds a time to the nearest millisecond, which may be in the next
// second. So on Node we use the `bigint` form of `stat`, which rounds down.
// Deno always rounds down.
const EXACT = deno ? {} : { bigint: true };

function fromNodeStat(stat: NodeFs.Stats | NodeFs.BigIntStats): Stat {
  return {
    mode: Number(stat.mode),
    size: Number(stat.size),
    uid: Number(stat.uid),
    gid: Number(stat.gid),
    mtime: "mtimeNs" in stat && !deno ? dateOf(stat.mtimeNs) : stat.mtime,
    ctime: stat.ctime,
    dev: Number(stat.dev),
    ino: Number(stat.ino),
    nlink: Number(stat.nlink),
    rdev: Number(stat.rdev),
    blocks: Number(stat.blocks),
    isSymlink: stat.isSymbolicLink(),
  };
}

export function statPath(path: string): Stat {
  return native?.statSync(path) ??
    fromNodeStat(nodeFs().statSync(path, EXACT)!);
}

export function lstatPath(path: string): Stat {
  if (native) return native.lstatSync(path);
  const stat = fromNodeStat(nodeFs().lstatSync(path, EXACT)!);
  return IS_WINDOWS && stat.isSymlink && !isRealLink(path)
    ? statPath(path)
    : stat;
}

export function statDescriptor(fd: number): Stat {
  return fromNodeStat(nodeFs().fstatSync(fd, EXACT));
}

/**
 * Whether a path is really a symlink. On Windows, Deno reports every reparse
 * point as a symlink, even a OneDrive file or a deduplicated file.
 */
function isRealLink(path: string): boolean {
  try {
    nodeFs().readlinkSync(path);
    return true;
  } catch (error) {
    return failedWith(error, "EACCES", "EPERM", "ENOENT");
  }
}

class NodeHandle implements Handle {
  readonly #fd: number;
  readonly #path: string;
  /** The file position, once `seekSync` has set it. */
  #at: number | null = null;

  constructor(path: string, flags: Flags, mode?: number) {
    this.#fd = nodeFs().openSync(path, flags, mode);
    this.#path = path;
  }

  readSync(into: Uint8Array): number {
    return this.#pass(fs!.readSync(this.#fd, into, 0, into.length, this.#at));
  }

  writeSync(from: Uint8Array): number {
    return this.#pass(fs!.writeSync(this.#fd, from, 0, from.length, this.#at));
  }

  #pass(count: number): number {
    if (this.#at !== null) this.#at += count;
    return count;
  }

  seekSync(offset: number): void {
    this.#at = offset;
  }

  statSync(): Stat {
    return statDescriptor(this.#fd);
  }

  truncateSync(size: number): void {
    fs!.ftruncateSync(this.#fd, size);
  }

  utimeSync(atime: number, mtime: number | Date): void {
    // Deno's `node:fs` passes a fractional time as a double, which is not exact.
    if (native && typeof mtime === "object") {
      native.utimeSync(this.#path, atime, mtime);
    } else if (goesByPath()) fs!.utimesSync(this.#path, atime, mtime);
    else fs!.futimesSync(this.#fd, atime, mtime);
  }

  chmod(mode: number): void {
    // Deno 2.5 has no `fchmod` on Windows.
    if (goesByPath() || IS_WINDOWS) fs!.chmodSync(this.#path, mode);
    else fs!.fchmodSync(this.#fd, mode);
  }

  chown(uid: number, gid: number): void {
    if (goesByPath()) fs!.lchownSync(this.#path, uid, gid);
    else fs!.fchownSync(this.#fd, uid, gid);
  }

  sync(): Promise<void> {
    return new Promise((resolve, reject) =>
      fs!.fsync(this.#fd, (error) => error ? reject(error) : resolve())
    );
  }

  close(): void {
    fs!.closeSync(this.#fd);
  }
}

/**
 * Whether metadata must be set by path. Node's permission model forbids setting
 * it through a file descriptor.
 */
export function goesByPath(): boolean {
  return !deno && "permission" in host.process!;
}

export function cwd(): string {
  return ((deno ?? host.process) as Pick<DenoApi, "cwd">).cwd();
}

/** Settings for `open`, in addition to the flags. */
export interface OpenSettings {
  mode?: number | undefined;
  /**
   * Requests a handle that can set the owner and mode through the file
   * descriptor, and not by path.
   */
  setsOwner?: boolean | undefined;
  /** Whether the caller knows that the path's last component is not a symlink. */
  isNoLink?: boolean | undefined;
}

export function open(
  path: string,
  flags: Flags,
  settings: OpenSettings = {},
): Handle {
  const { mode, setsOwner, isNoLink = flags[0] === "w" } = settings;
  if (!native || setsOwner) return new NodeHandle(path, flags, mode);
  if (isGrantedOnlyByLink(isNoLink ? parentOf(path) : path)) {
    return new LockableNodeHandle(path, flags, mode);
  }
  if (flags === "r") return native.openSync(path);
  const [read, createNew] = [flags !== "wx", flags !== "r+"];
  return native.openSync(path, { read, write: true, createNew, mode });
}

let hasFullAccess = false;
let lastChecked = { path: "", isByLink: false };

/**
 * Whether Deno's permission for a path may not cover its real path. That
 * happens if the granted path goes through a symlink, as /tmp does on macOS.
 * Deno 2.9 checks `stat` and `utime` on an open file against the real path, so
 * they would be denied. Deno's `node:fs` has no such check, so callers use it
 * in this case.
 */
export function isGrantedOnlyByLink(path: string): boolean {
  hasFullAccess ||= isGranted("read") && isGranted("write");
  if (hasFullAccess || !native) return false;
  if (path !== lastChecked.path) {
    const isByLink = !isGranted("read", path || "/") ||
      probe(() => native.realPathSync(path || "/")) !== (path || "/");
    lastChecked = { path, isByLink };
  }
  return lastChecked.isByLink;
}

/**
 * A `node:fs` handle on Deno that can be locked. To lock the file, it opens the
 * file a second time with Deno's own API.
 */
class LockableNodeHandle extends NodeHandle {
  readonly #path: string;
  #lockable: Handle | undefined;

  constructor(path: string, flags: Flags, mode?: number) {
    super(path, flags, mode);
    this.#path = path;
  }

  async tryLock(): Promise<boolean> {
    this.#lockable ??= native!.openSync(this.#path, { write: true });
    return await tryLock(this.#lockable);
  }

  override close(): void {
    this.#lockable?.close();
    super.close();
  }
}

/**
 * Tries to take an exclusive OS file lock, which is held until the handle is
 * closed. Resolves to `false` if the file is already locked. If the runtime has
 * no file locks, it resolves to `true`. Deno 2.5 has no non-blocking lock, so
 * there it waits for the lock.
 */
export async function tryLock(handle: Handle): Promise<boolean> {
  if (handle instanceof LockableNodeHandle) return await handle.tryLock();
  if (handle.tryLockSync) return handle.tryLockSync(true);
  await handle.lock?.(true);
  return true;
}

export function list(path: string): string[] {
  if (!native) return nodeFs().readdirSync(path);
  const names: string[] = [];
  for (const { name } of native.readDirSync(path)) names.push(name);
  return names;
}

/**
 * Resolves the symlinks in a path. On POSIX we use `realpathSync.native`, since
 * Node's plain `realpathSync` simplifies `link/..` without following the link.
 */
export function realpath(path: string): string {
  if (native) return native.realPathSync(path);
  const { realpathSync } = nodeFs();
  if (IS_WINDOWS) return realpathSync(path);
  return decodeText(realpathSync.native(path, "buffer"));
}

/**
 * Reads a symlink's target. If the target is not UTF-8, Deno throws. Node would
 * substitute U+FFFD, so there we read the raw bytes and decode them ourselves.
 */
export function readlink(path: string): string {
  if (deno) return native?.readLinkSync(path) ?? nodeFs().readlinkSync(path);
  return decodeText(nodeFs().readlinkSync(path, "buffer"));
}

/** The waits before each retry of a rename on Windows. */
const RENAME_WAITS_MS = [10, 20, 40, 80, 150, 300];

/**
 * Renames a file, with retries. On Windows, a virus scanner or the search
 * indexer may hold a new file open for a moment.
 */
function renameWithRetries(from: string, to: string): void {
  for (const wait of RENAME_WAITS_MS) {
    try {
      return nodeFs().renameSync(from, to);
    } catch (error) {
      if (!failedWith(error, "EPERM", "EACCES", "EBUSY")) throw error;
      pauseSync(wait);
    }
  }
  nodeFs().renameSync(from, to);
}

/** Blocks the thread for `ms` milliseconds. */
export function pauseSync(ms: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

export function rename(from: string, to: string): void {
  if (!IS_WINDOWS) return common().renameSync(from, to);
  // On Windows, a rename cannot replace a read-only file.
  const { chmodSync, lstatSync, unlinkSync } = nodeFs();
  const old = lstatSync(to, { throwIfNoEntry: false });
  if (!old?.isFile() || old.mode & 0o200) return renameWithRetries(from, to);
  // So clear that flag first. If the file has other hard links, they would lose
  // the flag too, so move this name aside instead. Undo either after a failure.
  const aside = old.nlink > 1 ? `${from}.old` : undefined;
  if (aside) renameWithRetries(to, aside);
  else chmodSync(to, 0o666);
  try {
    renameWithRetries(from, to);
  } catch (error) {
    if (aside) renameWithRetries(aside, to);
    else chmodSync(to, old.mode);
    throw error;
  }
  if (aside) unlinkSync(aside);
}

/**
 * Converts a time in seconds since 1970 to the form that the runtime's `utime`
 * calls accept.
 */
export function fileTime(seconds: number): number | Date {
  if (Number.isInteger(seconds)) return seconds;
  // Deno accepts fractional seconds only as a Date.
  if (deno) return new Date(Math.floor(Math.round(seconds * 1e6) / 1000));
  return nudged(seconds);
}

/**
 * Adds half a microsecond to a fractional time. Node truncates a time to
 * microseconds, and a double may lie just below the intended value.
 */
function nudged(seconds: number): number {
  return Number.isInteger(seconds) ? seconds : seconds + 0.5e-6;
}

/** Sets the time of a path. `isSymlink` must be true for a symlink, or the call would follow it. */
export function setTime(path: string, time: number, isSymlink: boolean): void {
  const now = Math.floor(Date.now() / 1000);
  if (native && !isSymlink && time >= 0) {
    return native.utimeSync(path, now, fileTime(time));
  }
  const { lutimesSync, utimesSync } = nodeFs();
  if (time >= 0 && (isSymlink || deno)) {
    return lutimesSync(path, now, nudged(time));
  }
  // A time before 1970 must be passed as a Date, which Deno accepts only in `utimes`.
  const set = isSymlink ? lutimesSync : utimesSync;
  set(
    path,
    new Date(),
    time < 0
      ? new Date(Math.floor(Math.round(time * 1e6) / 1000))
      : nudged(time),
  );
}

/**
 * Listens on the local socket `path`. Only one process at a time can do that.
 * Returns a function that stops listening.
 */
export async function listen(path: string): Promise<() => void> {
  if (native) {
    const listener = native.listen({ transport: "unix", path });
    return () => listener.close();
  }
  const server = builtin<typeof Net>("net")
    .createServer((socket) => socket.destroy());
  await new Promise<void>((resolve, reject) =>
    server.on("error", reject).listen({ path, exclusive: true }, resolve)
  );
  return () => {
    server.close(ignore);
  };
}
