// The system calls. They are synchronous, which for small files is much faster
// than a thread pool; callers yield to the event loop on a time budget. Each
// failure is an `io` error that names the path.

// The default export, since Deno 2.5 has no named `lchownSync`.
import fs from "node:fs";
import { pipeline } from "node:stream/promises";
import { resolve } from "@std/path";
import { messageOf, quote, TarError } from "../../codec/error.ts";
import type { EntryType } from "../../codec/header.ts";
import { abortable } from "../stream/feed.ts";
import { IS_WINDOWS } from "../select/safe_path.ts";

/** What the disk says of a path. */
export interface Stat {
  mode: number;
  size: number;
  uid: number;
  gid: number;
  mtime: Date;
  dev: number;
  ino: number;
  nlink: number;
  rdev: number;
  blocks: number;
}

interface DenoApi {
  lstatSync(path: string): Stat;
  permissions: { querySync(permission: object): { state: string } };
}

const deno = (globalThis as { Deno?: unknown }).Deno as DenoApi | undefined;

const TYPES: Partial<Record<number, EntryType>> = {
  0o01: "fifo",
  0o02: "character-device",
  0o04: "directory",
  0o06: "block-device",
  0o10: "file",
  0o12: "symlink",
};

/** What a path is. `undefined` stands for a socket, or for nothing at all. */
export function typeOf(stat: Stat | undefined): EntryType | undefined {
  return stat && TYPES[stat.mode >> 12];
}

/** The system's name for the cause of an `io` error, such as `"EEXIST"`. */
export function errno(error: unknown): string | undefined {
  return ((error as Error)?.cause as { code?: string } | undefined)?.code;
}

/** Wraps what a system call threw. */
export function ioError(verb: string, path: string, cause: unknown): TarError {
  const why = messageOf(cause).replace(/^E[A-Z]+: /, "")
    .replace(/( \(os error \d+\).*|, [a-z]+( '.*)?)$/s, "");
  const message = `Cannot ${verb} ${quote(path)}: ${why}`;
  return new TarError("io", message, { path, cause });
}

function call<A extends unknown[], R>(
  verb: string,
  action: (path: string, ...rest: A) => R,
): (path: string, ...rest: A) => R {
  return (path, ...rest) => {
    try {
      return action(path, ...rest);
    } catch (cause) {
      throw ioError(verb, path, cause);
    }
  };
}

/** Whether Deno, if this is Deno, grants access to a path or else to all. */
export function isGranted(name: "read" | "write", path?: string): boolean {
  return !deno ||
    deno.permissions.querySync({ name, path }).state === "granted";
}

export const stat = call("find", (path): Stat => fs.statSync(path));
// Deno's own takes half the time of its `node:fs`.
export const lstat = call(
  "find",
  (path): Stat =>
    deno && !IS_WINDOWS ? deno.lstatSync(path) : fs.lstatSync(path),
);

/** Looks at a path that may not be there. */
export function find(path: string, look = lstat): Stat | undefined {
  try {
    return look(path);
  } catch (error) {
    if (errno(error) === "ENOENT" || errno(error) === "ENOTDIR") return;
    throw error;
  }
}

export const readdir = call("list", (path) => fs.readdirSync(path));
export const readlink = call("read", (path) => fs.readlinkSync(path));
export const realpath = call("find", (path) => fs.realpathSync(path));
export const unlink = call("remove", (path) => fs.unlinkSync(path));
export const rmdir = call("replace", (path) => fs.rmdirSync(path));
export const mkdir = call(
  "create",
  (path, options: { mode?: number; recursive?: boolean }) =>
    void fs.mkdirSync(path, options),
);
export const moveTo = call(
  "replace",
  (path, from: string) => fs.renameSync(from, path),
);
export const link = call("link", (path, to: string) => fs.linkSync(to, path));
export const symlink = call(
  "link",
  (path, to: string) => fs.symlinkSync(to, path),
);
export const chmod = call(
  "set the mode of",
  (path, mode: number) => fs.chmodSync(path, mode),
);
export const lchown = call(
  "set the owner of",
  (path, uid: number, gid: number) => fs.lchownSync(path, uid, gid),
);
export const lutimes = call("set the time of", (path, seconds: number) => {
  if (seconds >= 0) return fs.lutimesSync(path, Date.now() / 1000, seconds);
  // Only a Date can be before 1970, and Deno takes one only in this call.
  const set = deno && typeOf(lstat(path)) !== "symlink"
    ? fs.utimesSync
    : fs.lutimesSync;
  set(path, new Date(), new Date(seconds * 1000));
});

const open = call(
  "open",
  (path, flags: string, mode?: number) => fs.openSync(path, flags, mode),
);

/** An open file. A position of `null` is wherever the file stands. */
export class File {
  readonly path: string;
  readonly #fd: number;
  #isOpen = true;

  constructor(path: string, flags: string, mode?: number) {
    this.path = path;
    this.#fd = open(path, flags, mode);
  }

  #call<R>(verb: string, action: (fd: number) => R): R {
    try {
      // The number of a closed file may be another file's by now.
      if (!this.#isOpen) throw new Error("it has been closed");
      return action(this.#fd);
    } catch (cause) {
      throw ioError(verb, this.path, cause);
    }
  }

  /** Reads until it has `enough` bytes or the file ends, and gives the count. */
  read(into: Uint8Array, at: number | null, enough = into.length): number {
    return this.#call("read", (fd) => {
      for (let done = 0;;) {
        const from = at === null ? null : at + done;
        const count = fs.readSync(fd, into, done, into.length - done, from);
        if ((done += count) >= enough || count === 0) return done;
      }
    });
  }

  write(bytes: Uint8Array, at: number | null): void {
    this.#call("write", (fd) => {
      for (let done = 0; done < bytes.length;) {
        const to = at === null ? null : at + done;
        done += fs.writeSync(fd, bytes, done, bytes.length - done, to);
      }
    });
  }

  stat(): Stat {
    return this.#call("read", (fd) => fs.fstatSync(fd));
  }

  truncate(size: number): void {
    this.#call("write", (fd) => fs.ftruncateSync(fd, size));
  }

  chmod(mode: number): void {
    this.#call("set the mode of", (fd) => fs.fchmodSync(fd, mode));
  }

  chown(uid: number, gid: number): void {
    this.#call("set the owner of", (fd) => fs.fchownSync(fd, uid, gid));
  }

  setTime(seconds: number): void {
    if (seconds < 0) return lutimes(this.path, seconds);
    this.#call(
      "set the time of",
      (fd) => fs.futimesSync(fd, Date.now() / 1000, seconds),
    );
  }

  /** Waits for the disk, off the event loop. */
  sync(): Promise<void> {
    return new Promise((resolve, reject) =>
      fs.fsync(
        this.#fd,
        (error) =>
          error ? reject(ioError("sync", this.path, error)) : resolve(),
      )
    );
  }

  close(): void {
    if (!this.#isOpen) return;
    try {
      this.#call("close", fs.closeSync);
    } finally {
      this.#isOpen = false;
    }
  }
}

/** Makes a directory's list of names durable. Windows has no call for it. */
export async function syncDirectory(path: string): Promise<void> {
  if (IS_WINDOWS) return;
  const directory = new File(path, "r");
  try {
    await directory.sync();
  } finally {
    directory.close();
  }
}

/** The chunks of a pipe or device, whose reads may block. */
export async function* readSpecial(path: string): AsyncGenerator<Uint8Array> {
  try {
    yield* fs.createReadStream(path);
  } catch (cause) {
    throw ioError("read", path, cause);
  }
}

/** Writes chunks to a pipe or device, whose writes may block. */
export async function writeSpecial(
  path: string,
  chunks: AsyncIterable<Uint8Array>,
  signal?: AbortSignal,
): Promise<void> {
  let failure: unknown;
  const output = fs.createWriteStream(path).on(
    "error",
    (error) => failure = error,
  );
  try {
    await abortable(pipeline(chunks, output), signal);
  } catch (error) {
    output.destroy();
    throw error === failure && "errno" in Object(error)
      ? ioError("write", path, error)
      : error;
  }
}

/** A path made absolute. ".." stays: after a symlink it is not the name before. */
export function absolute(path: string, base = "."): string {
  const hasClimb = /(^|\/)\.\.(\/|$)/.test(`${base}/${path}`);
  if (IS_WINDOWS || !hasClimb) return resolve(base, path);
  return path.startsWith("/")
    ? path
    : `${base === "." ? resolve(".") : absolute(base)}/${path}`;
}

/** A name for a file that is not finished yet. */
export function temporaryName(): string {
  return `.tartan-${crypto.randomUUID().slice(0, 18)}`;
}

/** Runs a step of cleaning up, whose failure must not hide the first one. */
export function quietly(action: () => void): void {
  try {
    action();
  } catch {
    // The caller is already reporting an error.
  }
}

/** Makes an error about a temporary file name the file that it stood in for. */
export function blameOn(
  path: string,
  temporary: string,
  error: unknown,
): unknown {
  if (!(error instanceof TarError) || error.path !== temporary) return error;
  return ioError("write", path, error.cause);
}
