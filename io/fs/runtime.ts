// The file calls of Deno and of `node:fs`, under one shape. Deno's own are
// faster than its `node:fs`, which also takes longer to load than a small job.

import type * as NodeFs from "node:fs";
import { IS_WINDOWS } from "../select/safe_path.ts";
import { findBuiltin } from "../stream/builtin.ts";

/** What the disk says of a path. */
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
  isSymlink?: boolean;
  isSymbolicLink?(): boolean;
}

/** An open file, as `Deno.FsFile` has it. */
export interface Handle {
  readSync(into: Uint8Array): number | null;
  writeSync(bytes: Uint8Array): number;
  seekSync(offset: number, whence: 0): unknown;
  statSync(): Stat;
  truncateSync(size: number): void;
  utimeSync(atime: number, mtime: number): void;
  sync(): Promise<void>;
  close(): void;
  /** Only Deno's has these, and that of Deno 2.5 only the first. */
  lock?(isExclusive: true): Promise<void>;
  tryLockSync?(isExclusive: true): boolean;
  /** Only Node's has this. */
  readonly fd?: number;
}

/** How a file may be opened. Nothing here truncates one, or creates over one. */
export type Flags = "r" | "r+" | "wx" | "wx+";

/** The calls that every job makes. Rarer ones go to {@link nodeFs}. */
interface Runtime {
  cwd(): string;
  open(path: string, flags: Flags, mode?: number): Handle;
  stat(path: string): Stat;
  lstat(path: string): Stat;
  list(path: string): string[];
  readFile(path: string): Uint8Array;
  mkdir(path: string, options: { mode?: number; recursive?: boolean }): void;
  rename(from: string, to: string): void;
  chmod(path: string, mode: number): void;
  utime(path: string, atime: number, mtime: number): void;
}

interface DenoApi {
  cwd(): string;
  openSync(path: string, options?: object): Handle;
  statSync: Runtime["stat"];
  lstatSync: Runtime["lstat"];
  readDirSync(path: string): Iterable<{ name: string }>;
  readFileSync: Runtime["readFile"];
  mkdirSync: Runtime["mkdir"];
  renameSync: Runtime["rename"];
  chmodSync: Runtime["chmod"];
  utimeSync: Runtime["utime"];
  permissions: { querySync(permission: object): { state: string } };
}

const host = globalThis as unknown as {
  Deno?: DenoApi;
  process: { cwd(): string };
};

/** Deno's namespace, if this is Deno. */
export const deno: DenoApi | undefined = host.Deno;

/** A `node:` module, which loads when it is first asked for. */
export function builtin<T>(name: string): T {
  return findBuiltin<T>(name)!;
}

let fs: typeof NodeFs | undefined;

export function nodeFs(): typeof NodeFs {
  return fs ??= builtin<typeof NodeFs>("fs");
}

class NodeHandle implements Handle {
  readonly fd: number;
  /** Where the file stands, once it has been moved. */
  #at: number | null = null;

  constructor(fd: number) {
    this.fd = fd;
  }

  readSync(into: Uint8Array): number {
    return this.#pass(fs!.readSync(this.fd, into, 0, into.length, this.#at));
  }

  writeSync(bytes: Uint8Array): number {
    return this.#pass(fs!.writeSync(this.fd, bytes, 0, bytes.length, this.#at));
  }

  #pass(count: number): number {
    if (this.#at !== null) this.#at += count;
    return count;
  }

  seekSync(offset: number): void {
    this.#at = offset;
  }

  statSync(): Stat {
    return fs!.fstatSync(this.fd);
  }

  truncateSync(size: number): void {
    fs!.ftruncateSync(this.fd, size);
  }

  utimeSync(atime: number, mtime: number): void {
    fs!.futimesSync(this.fd, atime, mtime);
  }

  sync(): Promise<void> {
    return new Promise((resolve, reject) =>
      fs!.fsync(this.fd, (error) => error ? reject(error) : resolve())
    );
  }

  close(): void {
    fs!.closeSync(this.fd);
  }
}

/** Windows renames nothing over a read-only file. */
function renameOnWindows(from: string, to: string): void {
  const { chmodSync, lstatSync, renameSync, unlinkSync } = nodeFs();
  const old = lstatSync(to, { throwIfNoEntry: false });
  if (!old?.isFile() || old.mode & 0o200) return renameSync(from, to);
  // A file's other names share its mode, and must keep it.
  if (old.nlink > 1) unlinkSync(to);
  else chmodSync(to, 0o666);
  try {
    renameSync(from, to);
  } catch (error) {
    if (old.nlink === 1) chmodSync(to, old.mode);
    throw error;
  }
}

export const NODE: Runtime = {
  cwd: () => host.process.cwd(),
  open: (path, flags, mode) =>
    new NodeHandle(nodeFs().openSync(path, flags, mode)),
  stat: (path) => nodeFs().statSync(path),
  lstat: (path) => nodeFs().lstatSync(path),
  list: (path) => nodeFs().readdirSync(path),
  readFile: (path) => nodeFs().readFileSync(path),
  mkdir: (path, options) => void nodeFs().mkdirSync(path, options),
  rename: IS_WINDOWS
    ? renameOnWindows
    : (from, to) => nodeFs().renameSync(from, to),
  chmod: (path, mode) => nodeFs().chmodSync(path, mode),
  utime: (path, atime, mtime) => nodeFs().utimesSync(path, atime, mtime),
};

/** On Windows, Deno's own calls leave out much of what a `Stat` holds. */
export const runtime: Runtime = !deno || IS_WINDOWS ? NODE : {
  cwd: () => deno.cwd(),
  open(path, flags, mode) {
    if (flags === "r") return deno.openSync(path);
    const [read, createNew] = [flags !== "wx", flags !== "r+"];
    return deno.openSync(path, { read, write: true, createNew, mode });
  },
  stat: (path) => deno.statSync(path),
  lstat: (path) => deno.lstatSync(path),
  list(path) {
    const names: string[] = [];
    for (const { name } of deno.readDirSync(path)) names.push(name);
    return names;
  },
  readFile: (path) => deno.readFileSync(path),
  mkdir: (path, options) => deno.mkdirSync(path, options),
  rename: (from, to) => deno.renameSync(from, to),
  chmod: (path, mode) => deno.chmodSync(path, mode),
  utime: (path, atime, mtime) => deno.utimeSync(path, atime, mtime),
};
