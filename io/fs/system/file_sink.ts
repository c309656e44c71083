import { cannot } from "../../../codec/error.ts";
import { isSliceOver, nextSlice } from "../../runtime/time_slice.ts";
import type { Borrowed, Bytes } from "../../stream/bytes.ts";
import type { Sink } from "../../write/sink.ts";
import type { DiskFile } from "./file.ts";

const PIECE = 2 ** 20;

/**
 * A `Sink` that writes to a file, starting at a given offset. It can also
 * replace bytes that it has already written.
 */
export class FileSink implements Sink {
  /** How many bytes have been written. */
  size = 0;
  /**
   * The first bytes of the output. They are kept here and not written to the
   * file; the caller writes them later.
   */
  readonly held: Bytes;
  readonly #file: DiskFile;
  readonly #base: number;
  readonly #check: (() => void) | undefined;

  /**
   * `base` is the file offset to start at, and `held` is how many leading bytes
   * to keep in memory instead of writing. `check` runs before each write.
   */
  constructor(file: DiskFile, base = 0, held = 0, check?: () => void) {
    this.#check = check;
    this.#file = file;
    this.#base = base;
    this.held = new Uint8Array(held);
  }

  write(chunk: Borrowed): void {
    this.#put(this.size, chunk);
    this.size += chunk.length;
  }

  async splice(distance: number, length: number, bytes: Bytes): Promise<void> {
    const start = this.size - distance;
    // If the new bytes are longer, shift the following data to make room. A
    // header grows only if the size is 8 GiB or more, which needs a PAX record.
    const growth = bytes.length - length;
    for (
      let end = this.size;
      growth > 0 && end > start + length;
      end -= PIECE
    ) {
      const from = Math.max(start + length, end - PIECE);
      this.#put(from + growth, this.#get(from, end - from));
      if (isSliceOver()) await nextSlice();
    }
    this.#put(start, bytes);
    this.size += growth;
  }

  /** Copies all that has been written to another sink. */
  copyTo(sink: Sink): Promise<void> {
    return copyRange(this.#file, [this.#base, this.#base + this.size], sink);
  }

  #put(at: number, bytes: Borrowed): void {
    this.#check?.();
    const count = Math.max(0, Math.min(this.held.length - at, bytes.length));
    if (count > 0) this.held.set(bytes.subarray(0, count), at);
    this.#file.write(bytes.subarray(count), this.#base + at + count);
  }

  #get(at: number, length: number): Bytes {
    const bytes = new Uint8Array(length);
    this.#file.read(bytes, this.#base + at);
    bytes.set(this.held.subarray(at, at + length));
    return bytes;
  }
}

/** Copies a range of a file to a sink. */
export async function copyRange(
  file: DiskFile,
  [start, end]: [number, number],
  sink: Sink,
  signal?: AbortSignal,
): Promise<void> {
  const buffer = new Uint8Array(Math.min(PIECE, Math.max(0, end - start)));
  for (let at = start; at < end; at += PIECE) {
    const piece = buffer.subarray(0, Math.min(PIECE, end - at));
    if (file.read(piece, at) < piece.length) {
      throw cannot("read", file.path, "it has shrunk");
    }
    await sink.write(piece);
    if (isSliceOver()) await nextSlice();
    signal?.throwIfAborted();
  }
}
