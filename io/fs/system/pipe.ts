// Pipes, devices and descriptors, whose calls may block. A blocked call would
// keep the process alive after an abort, so on Linux a pipe is polled instead.

import { abortable, ignore } from "../../runtime/abort.ts";
import { errno } from "../../runtime/errors.ts";
import { deno, OS } from "../../runtime/host.ts";
import { nextSlice } from "../../runtime/time_slice.ts";
import { sleep } from "../../runtime/timers.ts";
import type { Borrowed } from "../../stream/bytes.ts";
import { fileType, ioError, quietly, stat } from "./calls.ts";
import { nodeFs } from "./native.ts";

import type { FileHandle } from "node:fs/promises";

/**
 * A write of at most this size to a pipe is atomic: it succeeds completely or
 * not at all. On Deno we never write more at once, since Deno does not report a
 * partial write.
 */
const PIPE_BUF = 2 ** 12;
const POLLS = { eager: 50, maxMs: 50 };

/**
 * A pipe or a device that is read or written sequentially. `signal` aborts a
 * pending call.
 */
export class Pipe {
  readonly #path: string;
  readonly #verb: "read" | "write";
  readonly #signal: AbortSignal | undefined;
  readonly #opening: Promise<FileHandle>;
  #isOpening = true;
  #handle: FileHandle | undefined;
  /** A second descriptor for the same pipe, in non-blocking mode. */
  #polled: number | undefined;

  constructor(path: string, verb: "read" | "write", signal?: AbortSignal) {
    [this.#path, this.#verb, this.#signal] = [path, verb, signal];
    this.#opening = nodeFs().promises.open(path, verb[0])
      .finally(() => this.#isOpening = false);
    this.#opening.catch(ignore);
  }

  /**
   * Reads into a buffer. Resolves to the number of bytes read, which is 0 at
   * the end of the input.
   */
  read(into: Uint8Array): Promise<number> {
    return this.#call(
      (fd) => nodeFs().readSync(fd, into),
      async (handle) => (await handle.read(into, 0, into.length)).bytesRead,
    );
  }

  async write(bytes: Borrowed): Promise<void> {
    let done = 0;
    await this.#call((fd) => {
      for (const step = deno ? PIPE_BUF : Infinity; done < bytes.length;) {
        done += nodeFs().writeSync(fd, bytes.subarray(done, done + step));
      }
    }, (handle) => handle.writeFile(bytes));
  }

  /**
   * Closes the file, and throws if that fails. With `fsync`, a regular file or
   * a block device is synced first.
   */
  finish(fsync?: boolean): Promise<void> {
    return this.#call(ignore, async (handle) => {
      const stat = fsync && await handle.stat();
      if (stat && (stat.isFile() || stat.isBlockDevice())) await handle.sync();
      await handle.close();
    });
  }

  close(): void {
    const fs = nodeFs();
    // Our pending `open` of a FIFO blocks until the other end is opened. To
    // unblock it, we briefly open the other end ourselves.
    if (this.#isOpening) quietly(() => this.#reopen(fs.constants.O_RDWR));
    const release = (): void => {
      if (this.#polled !== undefined) fs.closeSync(this.#polled);
      this.#polled = undefined;
    };
    if (!this.#isOpening) release();
    this.#opening.then((handle) => handle.close()).catch(ignore).then(release);
  }

  #reopen(access: number): void {
    const { openSync, constants } = nodeFs();
    if (OS !== "linux" || fileType(stat(this.#path)) !== "fifo") return;
    this.#polled ??= openSync(this.#path, access | constants.O_NONBLOCK);
  }

  async #call<T>(
    poll: (fd: number) => T,
    block: (handle: FileHandle) => Promise<T>,
  ): Promise<T> {
    const signal = this.#signal;
    try {
      if (!this.#handle) {
        this.#handle = await abortable(this.#opening, signal);
        const { O_RDONLY, O_WRONLY } = nodeFs().constants;
        quietly(() =>
          this.#reopen(this.#verb === "read" ? O_RDONLY : O_WRONLY)
        );
      }
      for (let tries = -POLLS.eager; this.#polled !== undefined; tries++) {
        try {
          return poll(this.#polled);
        } catch (error) {
          if (errno(error) !== "EAGAIN") throw error;
        }
        if (tries < 0) await nextSlice();
        else await sleep(Math.min(1 + (tries >> 3), POLLS.maxMs), signal);
        signal?.throwIfAborted();
      }
      return await abortable(block(this.#handle), signal);
    } catch (cause) {
      signal?.throwIfAborted();
      throw ioError(this.#verb, this.#path, cause);
    }
  }
}
