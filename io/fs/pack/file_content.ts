import {
  factsOf,
  failure,
  hasCode,
  quote,
  type TarError,
} from "../../../codec/error.ts";
import type { TarMetadata } from "../../../codec/header.ts";
import type { Borrowed, Bytes } from "../../stream/bytes.ts";
import { Content, join, runsOf } from "../../stream/content.ts";
import {
  lengthOf,
  PARENT,
  READ_NOW,
  type Run,
  RUNS,
} from "../../stream/runs.ts";
import { MAX_PIECE } from "../../write/chunker.ts";
import { IDENTITY } from "../../write/repeats.ts";
import type { JobOptions } from "../job/options.ts";
import type { Progress } from "../job/progress.ts";
import { isUnchanged } from "../system/calls.ts";
import type { DiskFile } from "../system/file.ts";
import type { Stat } from "../system/native.ts";

const BUFFER_SIZE = 2 ** 18;

/** What the files of one tree share. */
export interface Packing {
  options: JobOptions;
  progress: Progress;
  /** For small files. */
  scratch: Bytes;
  open(full: string): DiskFile;
  /** Hears that a file is the archive itself, and is left out after all. */
  leaveOut(entry: TarMetadata): void;
}

/** How a file changed while it was read. */
type Change = "grew" | "shrank" | "changed";

/** The content of a file on disk, which is opened only when it is read. */
export class FileContent extends Content {
  [IDENTITY]: string | undefined;
  readonly #full: string;
  readonly #stat: Stat;
  readonly #entry: TarMetadata;
  readonly #packing: Packing;

  constructor(full: string, stat: Stat, entry: TarMetadata, packing: Packing) {
    super();
    this.size = entry.size;
    this.sparse = entry.sparse;
    this.#full = full;
    this.#stat = stat;
    this.#entry = entry;
    this.#packing = packing;
  }

  /** Tells the tree that this is the archive being written, if the test says so. */
  isLeftOut(isArchive: (stat: Stat, path: string) => boolean): boolean {
    if (!isArchive(this.#stat, this.#full)) return false;
    this.#packing.leaveOut(this.#entry);
    return true;
  }

  [PARENT](): JobOptions {
    return this.#packing.options;
  }

  override [READ_NOW](): Borrowed | undefined {
    const { size } = this;
    if (size >= MAX_PIECE || this.sparse) return undefined;
    const { progress, scratch } = this.#packing;
    progress.emit("file-start", this.#entry);
    const file = this.#packing.open(this.#full);
    let count = size;
    try {
      // Room for one byte more shows whether the file has grown.
      count = file.read(new Uint8Array(scratch.buffer, 0, size + 1), 0, size);
    } catch (error) {
      this.#forgive(error);
      scratch.fill(0, 0, size);
    } finally {
      file.close();
    }
    if (count !== size) {
      scratch.fill(0, count, size);
      this.#report(count > size ? "grew" : "shrank");
    }
    if (size > 0) progress.emit("file-progress", this.#entry, size);
    progress.emit("file-end", this.#entry);
    return new Uint8Array(scratch.buffer, 0, size);
  }

  async *[RUNS](): AsyncGenerator<Run> {
    const { progress, options: { signal } } = this.#packing;
    progress.emit("file-start", this.#entry);
    let left = this.size;
    // Its holes were found earlier, so any change since then counts.
    const since = this.sparse && this.#stat;
    const onChange = (change: Change): void => this.#report(change);
    const file = this.#packing.open(this.#full);
    try {
      for await (const run of readRuns(file, this, { since, onChange })) {
        signal?.throwIfAborted();
        const length = lengthOf(run);
        left -= length;
        yield run;
        progress.emit("file-progress", this.#entry, length);
      }
    } catch (error) {
      this.#forgive(error);
    }
    // The header is out and has promised this many bytes.
    if (left > 0) yield left;
    progress.emit("file-end", this.#entry);
  }

  bytes(): Promise<Bytes> {
    return join(this);
  }

  /** Hands a failure to read the file to `onError`, and throws any other. */
  #forgive(error: unknown): void {
    const { onError } = this.#packing.options;
    const path = this.#full;
    if (!onError || !hasCode(error, "io") || error.path !== path) throw error;
    const statement = `${
      factsOf(error).statement
    }; zeros stand for what was not read`;
    const { cause } = error;
    onError(failure("io", statement, { path, cause, reason: "zero-filled" }));
  }

  #report(change: Change): void {
    const { onError, onWarning } = this.#packing.options;
    const error = changed(this.#full, change);
    if (change === "changed") {
      onWarning?.({ code: change, message: error.message, path: this.#full });
    } else if (onError) onError(error);
    else throw error;
  }
}

/** Reads and closes a file that should have this shape. Only `onChange` stops it short. */
export async function* readRuns(
  file: DiskFile,
  { size, sparse }: Pick<TarMetadata, "size" | "sparse">,
  watch: { since?: Stat; onChange?(change: Change): void } = {},
): AsyncGenerator<Run> {
  const onChange = (change: Change): void => {
    if (!watch.onChange) throw changed(file.path, change);
    watch.onChange(change);
  };
  const buffer = new Uint8Array(Math.min(size, BUFFER_SIZE));
  let position = 0;
  let hasShrunk = false;
  const read = (_: number, max: number): Promise<Borrowed> => {
    const bytes = buffer.subarray(0, max);
    const count = file.read(bytes, position);
    hasShrunk = count < bytes.length;
    return Promise.resolve(bytes.fill(0, count));
  };
  try {
    const before = watch.since ?? file.stat();
    for await (const run of runsOf(sparse, [0, size], read)) {
      position += lengthOf(run);
      if (hasShrunk) onChange("shrank");
      yield run;
      if (hasShrunk) return;
    }
    const now = file.stat();
    if (now.size !== size) onChange(now.size > size ? "grew" : "shrank");
    // ctime reveals a write even if the writer restored mtime.
    else if (!isUnchanged(before, now) || +before.ctime !== +now.ctime) {
      onChange("changed");
    }
  } finally {
    file.close();
  }
}

function changed(path: string, change: Change): TarError {
  const why = `it ${change} while it was read`;
  const statement = `Cannot pack ${quote(path)} as it was: ${why}`;
  const reason = change === "changed" ? undefined : change;
  return failure("size-mismatch", statement, { path, reason });
}
