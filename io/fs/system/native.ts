// Every assumption about the file calls of Deno and of `node:fs` stands here, and
// tests/runtimes/system_calls.js tries each on every runtime. Deno's own calls
// are faster than its `node:fs`, which also takes longer to load than a small job.

import type * as NodeFs from "node:fs";
import type * as Net from "node:net";
import { decodeText } from "../../../codec/text.ts";
import { ignore } from "../../runtime/abort.ts";
import {
  builtin,
  deno,
  type DenoNamespace,
  host,
  IS_WINDOWS,
} from "../../runtime/host.ts";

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
  utimeSync(atime: number, mtime: number | Date): void;
  sync(): Promise<void>;
  close(): void;
  /** Only Deno's has these, and that of Deno 2.5 only the first. */
  lock?(isExclusive: true): Promise<void>;
  tryLockSync?(isExclusive: true): boolean;
  /** Only Node's has these. */
  chmod?(mode: number): void;
  chown?(uid: number, gid: number): void;
}

/** How a file may be opened. Nothing here truncates one, or creates over one. */
export type Flags = "r" | "r+" | "wx" | "wx+";

/** The calls that Deno and `node:fs` have under one name, and with one meaning. */
type Common =
  & Pick<
    typeof NodeFs,
    "mkdirSync" | "renameSync" | "chmodSync" | "linkSync"
  >
  & Record<"statSync" | "lstatSync", (path: string) => Stat>
  & {
    readFileSync(path: string): Uint8Array;
  };

interface DenoApi extends Common, DenoNamespace {
  cwd(): string;
  openSync(path: string, options?: object): Handle;
  readDirSync(path: string): Iterable<{ name: string }>;
  readLinkSync(path: string): string;
  realPathSync(path: string): string;
  utimeSync(path: string, atime: number, mtime: number | Date): void;
  listen(address: object): { close(): void };
}

/** On Windows, Deno's own calls leave out much of what a `Stat` holds. */
const native = IS_WINDOWS ? undefined : deno as DenoApi | undefined;

let fs: typeof NodeFs | undefined;

export function nodeFs(): typeof NodeFs {
  return fs ??= builtin<typeof NodeFs>("fs");
}

export function common(): Common {
  return native ?? nodeFs();
}

class NodeHandle implements Handle {
  readonly #fd: number;
  readonly #path: string;
  /** Where the file stands, once it has been moved. */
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
    return fs!.fstatSync(this.#fd);
  }

  truncateSync(size: number): void {
    fs!.ftruncateSync(this.#fd, size);
  }

  utimeSync(atime: number, mtime: number | Date): void {
    if (goesByPath()) fs!.utimesSync(this.#path, atime, mtime);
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

/** Node's permission model forbids setting metadata through a descriptor. */
export function goesByPath(): boolean {
  return !deno && "permission" in host.process!;
}

export function cwd(): string {
  return ((deno ?? host.process) as Pick<DenoApi, "cwd">).cwd();
}

/** `setsOwner` asks for a handle that sets owner and mode without going by the path. */
export function open(
  path: string,
  flags: Flags,
  mode?: number,
  setsOwner?: boolean,
): Handle {
  if (!native || setsOwner) return new NodeHandle(path, flags, mode);
  if (flags === "r") return native.openSync(path);
  const [read, createNew] = [flags !== "wx", flags !== "r+"];
  return native.openSync(path, { read, write: true, createNew, mode });
}

export function list(path: string): string[] {
  if (!native) return nodeFs().readdirSync(path);
  const names: string[] = [];
  for (const { name } of native.readDirSync(path)) names.push(name);
  return names;
}

/** Node's own `realpathSync` resolves `link/..` as text. */
export function realpath(path: string): string {
  if (native) return native.realPathSync(path);
  const { realpathSync } = nodeFs();
  if (IS_WINDOWS) return realpathSync(path);
  return decodeText(realpathSync.native(path, "buffer"));
}

/** Deno throws for a target that is not UTF-8, and Node would put in U+FFFD. */
export function readlink(path: string): string {
  if (deno) return native?.readLinkSync(path) ?? nodeFs().readlinkSync(path);
  return decodeText(nodeFs().readlinkSync(path, "buffer"));
}

/** Windows renames nothing over a read-only file. */
export function rename(from: string, to: string): void {
  const { chmodSync, renameSync } = common();
  const old = IS_WINDOWS && nodeFs().lstatSync(to, { throwIfNoEntry: false });
  if (!old || !old.isFile() || old.mode & 0o200) return renameSync(from, to);
  // A file's other names share its mode, and must keep it.
  if (old.nlink > 1) nodeFs().unlinkSync(to);
  else chmodSync(to, 0o666);
  try {
    renameSync(from, to);
  } catch (error) {
    if (old.nlink === 1) chmodSync(to, old.mode);
    throw error;
  }
}

/** A time since 1970 as the runtime takes it. Deno takes a fraction only in a Date. */
export function fileTime(seconds: number): number | Date {
  if (!deno || Number.isInteger(seconds)) return seconds;
  return new Date(Math.floor(Math.round(seconds * 1e6) / 1000));
}

/** Sets the time of a path. `isSymlink` must be true of one, lest it be followed. */
export function setTime(path: string, time: number, isSymlink: boolean): void {
  const now = Math.floor(Date.now() / 1000);
  if (native && !isSymlink && time >= 0) {
    return native.utimeSync(path, now, fileTime(time));
  }
  const { lutimesSync, utimesSync } = nodeFs();
  if (time >= 0 && (isSymlink || deno)) return lutimesSync(path, now, time);
  // Only a Date can be before 1970, and Deno takes one only in `utimes`.
  const set = isSymlink ? lutimesSync : utimesSync;
  set(path, new Date(), time < 0 ? new Date(time * 1000) : time);
}

/** Listens on a socket's name, which only one process can, and gives what stops that. */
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
  return () => void server.close(ignore);
}
