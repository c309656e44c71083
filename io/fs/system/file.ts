import { failedWith } from "../../runtime/errors.ts";
import { IS_WINDOWS } from "../../runtime/host.ts";
import type { Borrowed } from "../../stream/bytes.ts";
import { ioError } from "./calls.ts";
import {
  fileTime,
  type Flags,
  type Handle,
  open,
  type OpenSettings,
  setTime,
  type Stat,
  tryLock,
} from "./native.ts";
import * as system from "./calls.ts";

interface FileSettings extends OpenSettings {
  /** The name to show in errors. For a temporary file, that is the final path. */
  name?: string;
}

/**
 * An open file. Each failure is thrown as an `io` error that includes the
 * file's `name`.
 */
export class DiskFile {
  readonly path: string;
  readonly name: string;
  #handle: Handle | undefined;
  #position = 0;

  constructor(path: string, flags: Flags, settings: FileSettings = {}) {
    const { name = path } = settings;
    this.path = path;
    this.name = name;
    try {
      this.#handle = open(path, flags, settings);
    } catch (cause) {
      throw ioError("open", name, cause);
    }
  }

  get #open(): Handle {
    // After closing, the descriptor may belong to another file.
    if (!this.#handle) throw new Error("it has been closed");
    return this.#handle;
  }

  /**
   * Runs `action`, and wraps any error in an `io` error. The methods that run
   * for every file have their own try/catch instead, to avoid allocating a
   * closure.
   */
  #call<R>(verb: string, action: (handle: Handle) => R): R {
    try {
      return action(this.#open);
    } catch (cause) {
      throw ioError(verb, this.name, cause);
    }
  }

  #seek(at: number): Handle {
    if (at !== this.#position) this.#open.seekSync(at, 0);
    // Mark the position as unknown, in case the read or write fails. The caller
    // sets it again on success.
    this.#position = -1;
    return this.#open;
  }

  /**
   * Reads from offset `at` until it has at least `enough` bytes or the file
   * ends. Returns the number of bytes read.
   */
  read(into: Uint8Array, at: number, enough = into.length): number {
    try {
      const handle = this.#seek(at);
      let done = handle.readSync(into) ?? 0;
      for (let count = done; count > 0 && done < enough; done += count) {
        count = handle.readSync(into.subarray(done)) ?? 0;
      }
      this.#position = at + done;
      return done;
    } catch (cause) {
      throw ioError("read", this.name, cause);
    }
  }

  write(bytes: Borrowed, at: number): void {
    if (bytes.length === 0) return;
    try {
      const handle = this.#seek(at);
      let done = handle.writeSync(bytes);
      while (done < bytes.length) {
        done += handle.writeSync(bytes.subarray(done));
      }
      this.#position = at + done;
    } catch (cause) {
      throw ioError("write", this.name, cause);
    }
  }

  stat(): Stat {
    return this.#call("read", (handle) => handle.statSync());
  }

  truncate(size: number): void {
    this.#call("write", (handle) => handle.truncateSync(size));
  }

  chmod(mode: number): void {
    if (!this.#open.chmod) return system.chmod(this.path, mode);
    this.#call("set the mode of", (handle) => handle.chmod!(mode));
  }

  chown(uid: number, gid: number): void {
    if (!this.#open.chown) return system.lchown(this.path, uid, gid);
    this.#call("set the owner of", (handle) => handle.chown!(uid, gid));
  }

  setTime(seconds: number): void {
    try {
      if (!(seconds >= 0)) return setTime(this.path, seconds, false);
      this.#open.utimeSync(Math.floor(Date.now() / 1000), fileTime(seconds));
    } catch (cause) {
      throw ioError("set the time of", this.name, cause);
    }
  }

  /**
   * Tries to take an exclusive OS file lock, which is held until the file is
   * closed. Resolves to `false` if the file is already locked.
   */
  tryLock(): Promise<boolean> {
    return tryLock(this.#open);
  }

  /** Flushes the file to disk (`fsync`), without blocking the event loop. */
  sync(): Promise<void> {
    return this.#call("sync", (handle) => handle.sync()).catch((cause) => {
      throw ioError("sync", this.name, cause);
    });
  }

  close(): void {
    const handle = this.#handle;
    this.#handle = undefined;
    try {
      handle?.close();
    } catch (cause) {
      throw ioError("close", this.name, cause);
    }
  }
  /** Closes and deletes the file, ignoring errors. */
  discard(): void {
    system.quietly(() => this.close());
    system.quietly(() => system.unlink(this.path));
  }
}

/**
 * Calls `fsync` on a directory, so that its file names survive a crash. Does
 * nothing where the system does not support that.
 */
export async function syncDirectory(path: string): Promise<void> {
  if (IS_WINDOWS) return;
  let directory: DiskFile | undefined;
  try {
    directory = new DiskFile(path, "r");
    await directory.sync();
  } catch (error) {
    // A write-only directory cannot be opened, and some disks cannot sync a directory.
    if (!failedWith(error, "EACCES", "EINVAL")) throw error;
  } finally {
    directory?.close();
  }
}
