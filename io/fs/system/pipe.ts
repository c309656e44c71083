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
 * A pipe takes a write of this size completely or not at all. That matters since Deno
 * does not report a partial write.
 */
const PIPE_BUF = 2 ** 12;
const POLLS = { eager: 50, maxMs: 50 };

/** A file that is read or written in order, until `signal` aborts. */
export class Pipe {
  readonly #path: string;
  readonly #verb: "read" | "write";
  readonly #signal: AbortSignal | undefined;
  readonly #opening: Promise<FileHandle>;
  #isOpening = true;
  #handle: FileHandle | undefined;
  /** The same pipe, opened so that it never blocks. */
  #polled: number | undefined;

  constructor(path: string, verb: "read" | "write", signal?: AbortSignal) {
    [this.#path, this.#verb, this.#signal] = [path, verb, signal];
    this.#opening = nodeFs().promises.open(path, verb[0])
      .finally(() => this.#isOpening = false);
    this.#opening.catch(ignore);
  }

  /** Reads some bytes, or none at the end. */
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

  /** Syncs what can be synced, if asked, and reports a failure to close. */
  finish(fsync?: boolean): Promise<void> {
    return this.#call(ignore, async (handle) => {
      const stat = fsync && await handle.stat();
      if (stat && (stat.isFile() || stat.isBlockDevice())) await handle.sync();
      await handle.close();
    });
  }

  close(): void {
    const fs = nodeFs();
    // Our `open` of a FIFO blocks until the other end is opened, so we open the other
    // end for a moment.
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
