import {
  factsOf,
  failure,
  hasCode,
  quote,
  warning,
} from "../../../codec/error.ts";
import type { Extent, TarMetadata } from "../../../codec/header.ts";
import { overLimit, resolveLimits } from "../../../codec/limits.ts";
import { closingOnError } from "../../runtime/abort.ts";
import {
  type Body,
  joinRuns,
  lengthOf,
  type Run,
  SMALL_BODY,
} from "../../stream/body.ts";
import type { Borrowed, Bytes } from "../../stream/bytes.ts";
import { Content } from "../../stream/content.ts";
import type { Progress } from "../job/progress.ts";
import { isUnchanged, quietly } from "../system/calls.ts";
import type { DiskFile } from "../system/file.ts";
import { FileRuns } from "../system/file_runs.ts";
import type { Stat } from "../system/native.ts";
import type { TreeOptions } from "./options.ts";

/** The state and callbacks that all files of one `readTree` call share. */
export interface Packing {
  readonly options: TreeOptions;
  readonly progress: Progress;
  /** The buffer for small files. */
  readonly scratch: Bytes;
  open(full: string): DiskFile;
  /**
   * Called when a file is skipped because it turns out to be the archive that
   * is being written.
   */
  leaveOut(entry: TarMetadata): void;
}

/** A file that the directory walk found, with its `stat` from that time. */
export interface FoundFile {
  readonly full: string;
  readonly stat: Stat;
  readonly entry: TarMetadata;
  /**
   * Identifies the file on disk: two paths have the same id only if they are
   * the same file. It is `undefined` if the walk cannot reach the file twice.
   */
  readonly id: string | undefined;
}

/** The content of a file on disk, which is opened only when it is read. */
export class FileContent extends Content {
  readonly #found: FoundFile;
  readonly #packing: Packing;
  readonly #sparse: readonly Extent[] | undefined;

  constructor(found: FoundFile, packing: Packing) {
    super();
    this.size = found.entry.size;
    this.#sparse = found.entry.sparse;
    this.#found = found;
    this.#packing = packing;
  }

  protected open(): Body {
    return new FileBody(this.#found, this.size, this.#sparse, this.#packing);
  }

  async bytes(): Promise<Bytes> {
    const limits = resolveLimits(this.#packing.options.limits);
    if (this.size > limits.bufferSize) {
      throw overLimit(limits, "bufferSize", this.#found.entry);
    }
    const body = this.open();
    return body.readNow()?.slice() ?? await joinRuns(body);
  }

  /**
   * Returns whether this file is the archive that is being written. If so, it
   * also calls `leaveOut`, which warns that the file is skipped.
   */
  isLeftOut(isArchive: (stat: Stat, full: string) => boolean): boolean {
    const { stat, full, entry } = this.#found;
    if (!isArchive(stat, full)) return false;
    this.#packing.leaveOut(entry);
    return true;
  }
}

/**
 * Reads a file's content once. The header already states `size`, so the content
 * must have exactly that many bytes. If the file has changed, reading throws.
 * With `onError`, the change is reported instead, and the content is truncated
 * or padded with zeros.
 */
class FileBody implements Body {
  readonly lifetime = "lasting";
  readonly size: number;
  readonly sparse: readonly Extent[] | undefined;
  readonly #found: FoundFile;
  readonly #packing: Packing;
  #state: "unread" | "reading" | "ended" = "unread";
  #reading: { file: DiskFile; runs: FileRuns; before: Stat } | undefined;
  #position = 0;

  constructor(
    found: FoundFile,
    size: number,
    sparse: readonly Extent[] | undefined,
    packing: Packing,
  ) {
    this.size = size;
    this.sparse = sparse;
    this.#found = found;
    this.#packing = packing;
  }

  get disk(): FoundFile {
    return this.#found;
  }

  get signal(): AbortSignal | undefined {
    return this.#packing.options.signal;
  }

  readNow(): Borrowed | undefined {
    const { size } = this;
    if (size >= SMALL_BODY || this.sparse) return undefined;
    const { progress, scratch } = this.#packing;
    const { entry, full } = this.#found;
    this.#state = "ended";
    progress.emit("file-start", entry);
    const file = this.#packing.open(full);
    let count = size;
    try {
      // Ask for one extra byte, to detect whether the file has grown.
      count = file.read(new Uint8Array(scratch.buffer, 0, size + 1), 0, size);
    } catch (error) {
      this.#forgive(error);
      scratch.fill(0, 0, size);
    } finally {
      file.close();
    }
    if (count !== size) {
      this.#report(count > size ? "grew" : "shrank");
      scratch.fill(0, count, size);
    }
    if (size > 0) progress.emit("file-progress", entry, size);
    progress.emit("file-end", entry);
    return new Uint8Array(scratch.buffer, 0, size);
  }

  async read(): Promise<Run | undefined> {
    if (this.#state === "ended") return undefined;
    const { progress } = this.#packing;
    const { entry } = this.#found;
    try {
      this.signal?.throwIfAborted();
      if (this.#state === "unread") this.#begin();
      const run = await this.#readRun();
      if (run !== undefined) {
        this.#position += lengthOf(run);
        progress.emit("file-progress", entry, lengthOf(run));
        return run;
      }
    } catch (error) {
      this.cancel();
      throw error;
    }
    this.cancel();
    progress.emit("file-end", entry);
    return this.size - this.#position || undefined;
  }

  cancel(): void {
    this.#state = "ended";
    quietly(() => this.#reading?.file.close());
  }

  #begin(): void {
    const { full, stat, entry } = this.#found;
    this.#state = "reading";
    this.#packing.progress.emit("file-start", entry);
    const file = this.#packing.open(full);
    // A sparse file's holes were found earlier, during the walk. So we compare
    // with the walk's `stat`, to also detect a change since then.
    const before = this.sparse ? stat : closingOnError(file, () => file.stat());
    this.#reading = { file, runs: new FileRuns(file, this), before };
  }

  /**
   * Reads the next piece of data or hole. At the end of the file, it checks
   * that the file has not changed, and returns `undefined`.
   */
  async #readRun(): Promise<Run | undefined> {
    const { file, runs, before } = this.#reading!;
    let now: Stat;
    try {
      const run = await runs.read();
      if (run !== undefined) return run;
      now = file.stat();
    } catch (error) {
      this.#forgive(error);
      return undefined;
    }
    if (this.#position < this.size || now.size < this.size) {
      this.#report("shrank");
    } else if (now.size > this.size) this.#report("grew");
    else if (!isUnchanged(before, now)) this.#report("changed");
    else if (+before.ctime !== +now.ctime) this.#warnOfCtime();
  }

  /**
   * Reports an I/O error to `onError`, so that the caller can fill the rest
   * with zeros. Rethrows any other error, or any error if `onError` is not set.
   */
  #forgive(error: unknown): void {
    const { onError } = this.#packing.options;
    if (!onError || !hasCode(error, "io")) throw error;
    const statement = `${
      factsOf(error).statement
    }; zeros stand for what was not read`;
    onError(
      failure("io", statement, {
        path: this.#found.full,
        cause: error.cause,
        reason: "zero-filled",
      }),
    );
  }

  #report(change: "grew" | "shrank" | "changed"): void {
    const { onError } = this.#packing.options;
    const path = this.#found.full;
    const statement = `Cannot pack ${
      quote(path)
    } as it was: it ${change} while it was read`;
    const error = failure("size-mismatch", statement, {
      path,
      reason: change,
      isArchiveFault: false,
    });
    if (!onError) throw error;
    onError(error);
  }

  /**
   * A new link or a new mode also changes ctime, so a changed ctime alone is only a
   * warning.
   */
  #warnOfCtime(): void {
    const path = this.#found.full;
    const statement = `The status of ${quote(path)} changed while it was read`;
    this.#packing.options.onWarning?.(warning("changed", path, statement));
  }
}
