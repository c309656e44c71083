import { quote, TarError } from "../../../codec/error.ts";
import type { Extent, TarMetadata } from "../../../codec/header.ts";
import type { Bytes } from "../../stream/bytes.ts";
import {
  AT_HAND,
  Content,
  join,
  lengthOf,
  type Run,
  RUNS,
  runsOf,
} from "../../stream/content.ts";
import { CHUNK_SIZE } from "../../write/chunker.ts";
import { isSliceOver, nextSlice } from "../../stream/time_slice.ts";
import type { JobOptions, Progress } from "../progress.ts";
import type { Found } from "../prefetch.ts";
import { File } from "../system.ts";

const SCRATCH = new Uint8Array(CHUNK_SIZE);
const MAX_READ = 2 ** 20;

type Shape = Pick<TarMetadata, "size" | "sparse">;

/** What the bodies of one tree share. */
export interface Packing {
  progress: Progress;
  onError: JobOptions["onError"];
  /** How many small files have been read. */
  files: number;
}

/** The content of a file on disk, which is opened only when it is read. */
export class FileBody extends Content {
  readonly #found: Found;
  readonly #entry: TarMetadata;
  readonly #packing: Packing;

  constructor(found: Found, entry: TarMetadata, packing: Packing) {
    super();
    this.size = entry.size;
    this.sparse = entry.sparse;
    this.#found = found;
    this.#entry = entry;
    this.#packing = packing;
  }

  override [AT_HAND](): Bytes | undefined {
    const { size } = this;
    if (size >= SCRATCH.length || this.sparse) return undefined;
    const { progress } = this.#packing;
    progress.emit("file-start", this.#entry);
    const bytes = this.#found.bytes ?? this.#readSmall();
    this.#packing.files++;
    if (size > 0) progress.emit("file-progress", this.#entry, size);
    progress.emit("file-end", this.#entry);
    return bytes;
  }

  #readSmall(): Bytes {
    const { size } = this;
    const file = new File(this.#found.full, "r");
    let count: number;
    try {
      // Room for one byte more shows whether the file has grown.
      count = file.read(SCRATCH.subarray(0, size + 1), null, size);
    } finally {
      file.close();
    }
    if (count !== size) {
      SCRATCH.fill(0, count, size);
      this.#fail(changed(file.path, count > size));
    }
    return SCRATCH.subarray(0, size);
  }

  async *[RUNS](): AsyncGenerator<Run> {
    const { progress } = this.#packing;
    progress.emit("file-start", this.#entry);
    let left = this.size;
    const runs = readRuns(this.#found.full, this, (error) => this.#fail(error));
    for await (const run of runs) {
      const length = lengthOf(run);
      left -= length;
      yield run;
      progress.emit("file-progress", this.#entry, length);
    }
    // The header is out and has promised this many bytes.
    if (left > 0) yield left;
    progress.emit("file-end", this.#entry);
  }

  bytes(): Promise<Bytes> {
    return join(this[RUNS](), this.size);
  }

  #fail(error: TarError): void {
    if (!this.#packing.onError) throw error;
    this.#packing.onError(error);
  }
}

/** Reads a file that should have this shape. It stops short only by `onChange`. */
export async function* readRuns(
  path: string,
  { size, sparse }: Shape,
  onChange = (error: TarError): void => {
    throw error;
  },
): AsyncGenerator<Run> {
  const file = new File(path, "r");
  let position = 0;
  let hasShrunk = false;
  const read = (_: number, max: number): Promise<Bytes> => {
    const bytes = new Uint8Array(Math.min(max, MAX_READ));
    hasShrunk = file.read(bytes, position) < bytes.length;
    return Promise.resolve(bytes);
  };
  try {
    for await (const run of runsOf(sparse, [0, size], read)) {
      position += lengthOf(run);
      if (hasShrunk) onChange(changed(path, false));
      yield run;
      if (hasShrunk) return;
    }
    const now = file.stat().size;
    if (now !== size) onChange(changed(path, now > size));
  } finally {
    file.close();
  }
}

function changed(path: string, hasGrown: boolean): TarError {
  const how = hasGrown ? "grew" : "shrank";
  const message = `Cannot pack ${
    quote(path)
  } as it was: it ${how} while it was read`;
  return new TarError("size-mismatch", message, { path });
}

/** Holes are looked for in pieces of this size, as file systems allocate. */
const PAGE = 2 ** 12;

/**
 * Finds where a file has data, or gives `undefined` if that is everywhere. No
 * runtime can ask the system for holes, so this reads the file for zeros.
 */
export async function findExtents(
  path: string,
  size: number,
  signal?: AbortSignal,
): Promise<Extent[] | undefined> {
  const extents: Extent[] = [];
  const words = new Int32Array(
    Math.min(MAX_READ, size + PAGE - size % PAGE) / 4,
  );
  const bytes = new Uint8Array(words.buffer);
  const file = new File(path, "r");
  try {
    for (let start = 0; start < size; start += bytes.length) {
      bytes.fill(0, file.read(bytes, start));
      for (let at = 0; at < bytes.length && start + at < size; at += PAGE) {
        let word = at / 4;
        while (word < (at + PAGE) / 4 && words[word] === 0) word++;
        if (word === (at + PAGE) / 4) continue;
        const [offset, last] = [start + at, extents.at(-1)];
        const length = Math.min(PAGE, size - offset);
        if (last && last.offset + last.length === offset) last.length += length;
        else extents.push({ offset, length });
      }
      if (isSliceOver()) await nextSlice();
      signal?.throwIfAborted();
    }
  } finally {
    file.close();
  }
  return extents[0]?.length === size ? undefined : extents;
}
