import { TarError } from "../../codec/error.ts";

/** Bytes that the holder owns, and may keep or give to a user. */
export type Bytes = Uint8Array<ArrayBuffer>;

/**
 * Bytes that are valid only until the next read from their source. The compiler
 * does not accept them as {@link Bytes}: call {@link copyOf} to keep them.
 */
export type Borrowed = Uint8Array<ArrayBufferLike>;

/** No bytes. */
export const EMPTY: Borrowed = new Uint8Array();

/**
 * Like `instanceof`, but also works for a value from another realm, as happens
 * under Jest. `tag` is the name of the class.
 */
export function isA(value: unknown, tag: string): boolean {
  return Object.prototype.toString.call(value) === `[object ${tag}]`;
}

/** Whether {@link toBytes} accepts the value. */
export function isBytes(
  value: unknown,
): value is ArrayBuffer | ArrayBufferView {
  return ArrayBuffer.isView(value) || isA(value, "ArrayBuffer");
}

/** Whether a value is a `Blob` or a `File`. */
export function isBlob(value: unknown): value is Blob {
  return isA(value, "Blob") || isA(value, "File");
}

/**
 * A plain `Uint8Array` on the same memory. It is never a `Buffer`, whose `slice` does
 * not copy.
 */
export function toBytes(value: unknown): Borrowed {
  if (value instanceof Uint8Array && value.length > 0) {
    if (value.constructor === Uint8Array) return value;
  } else if (!isBytes(value)) {
    throw new TypeError(`Cannot use a value of type ${typeof value} as bytes`);
  }
  try {
    return ArrayBuffer.isView(value)
      ? new Uint8Array(value.buffer, value.byteOffset, value.byteLength)
      : new Uint8Array(value);
  } catch {
    // A transferred buffer has length 0, and must not be mistaken for empty
    // input.
    throw transferred();
  }
}

/** The error for bytes whose buffer was transferred while we still needed it. */
export function transferred(): TypeError {
  return new TypeError(
    "Cannot use bytes whose buffer was transferred; copy them first",
  );
}

/**
 * Allocates a buffer whose length came from untrusted input. Throws a `limit`
 * error if the allocation fails.
 */
export function allocate(length: number): Bytes {
  try {
    return new Uint8Array(length);
  } catch (cause) {
    const message = `Cannot hold ${length} bytes in memory; use a stream`;
    throw new TarError("limit", message, { cause, isArchiveFault: false });
  }
}

/** Copies bytes into a buffer of their own. For small arrays this is faster than `slice()`. */
export function copyOf(bytes: Borrowed): Bytes {
  return new Uint8Array(bytes);
}

/** Copies parts into one array. */
export function concat(parts: readonly Borrowed[]): Bytes {
  const all = allocate(parts.reduce((sum, { length }) => sum + length, 0));
  let at = 0;
  for (const part of parts) {
    all.set(part, at);
    at += part.length;
  }
  return all;
}

/** Copies each chunk, since a user or a plug-in may keep or transfer it. */
export async function* copies(
  chunks: AsyncIterable<Borrowed>,
): AsyncGenerator<Bytes> {
  for await (const chunk of chunks) yield chunk.slice();
}

/**
 * The maximum size to allocate before the bytes arrive. The expected size comes
 * from a header or a server, so it may be false.
 */
const MAX_ON_TRUST = 2 ** 24;

/** Collects up to `limit` bytes. Its memory grows as they arrive. */
export class Collector {
  #length = 0;
  #bytes: Bytes;
  readonly #limit: number;

  /**
   * `expected` is an estimate of the total size, used for the first allocation.
   */
  constructor(limit = Infinity, expected = 2 ** 12) {
    this.#limit = limit;
    this.#bytes = new Uint8Array(Math.min(limit, expected, MAX_ON_TRUST));
  }

  get length(): number {
    return this.#length;
  }

  get bytes(): Bytes {
    return this.#bytes.subarray(0, this.#length);
  }

  add(part: Borrowed): void {
    const length = this.#length + part.length;
    if (length > this.#bytes.length) {
      const grown = allocate(Math.min(this.#limit, 4 * length));
      grown.set(this.bytes);
      this.#bytes = grown;
    }
    this.#bytes.set(part, this.#length);
    this.#length = length;
  }

  /** Discards the collected bytes, and keeps the buffer for reuse. */
  clear(): void {
    this.#length = 0;
  }
}

/** Returns the array if it has room for `length` items, and otherwise a larger copy. */
export function withRoom<T extends Uint8Array | Uint32Array | Float64Array>(
  array: T,
  length: number,
): T {
  if (length <= array.length) return array;
  const kind = array.constructor as new (length: number) => T;
  const grown = new kind(Math.ceil(length * 1.5));
  grown.set(array);
  return grown;
}

/** Encodes 32-bit unsigned integers as little-endian bytes. */
export function wordsToBytes(words: ArrayLike<number>): Bytes {
  const view = new DataView(new ArrayBuffer(4 * words.length));
  for (let i = 0; i < words.length; i++) view.setUint32(4 * i, words[i], true);
  return new Uint8Array(view.buffer);
}

/** Decodes bytes as an unsigned little-endian integer. */
export function littleEndian(bytes: Uint8Array): number {
  return bytes.reduceRight((value, byte) => value * 256 + byte, 0);
}

/**
 * Frees a buffer that we own, immediately. Node 20 has no `transfer`, so there
 * this does nothing, and the garbage collector frees the buffer later.
 */
export function free(buffer: ArrayBufferLike): void {
  (buffer as { transfer?(length: number): unknown }).transfer?.(0);
}

/** Whether `bytes` begin with all of `start`. */
export function startsWith(bytes: Borrowed, start: Borrowed): boolean {
  for (let i = 0; i < start.length; i++) {
    if (bytes[i] !== start[i]) return false;
  }
  return true;
}
