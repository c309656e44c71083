/** Bytes that the web APIs accept. */
export type Bytes = Uint8Array<ArrayBuffer>;

/** No bytes. It is never given to a user, who might transfer its buffer. */
export const EMPTY: Bytes = new Uint8Array();

/** A plain `Uint8Array` on the same memory. A `Buffer`'s `slice` does not copy. */
export function toBytes(value: unknown): Bytes {
  if (value?.constructor === Uint8Array) return value as Bytes;
  if (value instanceof ArrayBuffer) return new Uint8Array(value);
  if (ArrayBuffer.isView(value)) {
    const buffer = value.buffer as ArrayBuffer;
    return new Uint8Array(buffer, value.byteOffset, value.byteLength);
  }
  throw new TypeError(`Cannot use a value of type ${typeof value} as bytes`);
}

/** Whether {@link toBytes} takes the value. */
export function isBytes(value: unknown): value is ArrayBuffer | Uint8Array {
  return ArrayBuffer.isView(value) || value instanceof ArrayBuffer;
}

/** Joins parts into one array; a single part is returned as it is. */
export function concat(parts: readonly Bytes[]): Bytes {
  if (parts.length === 1) return parts[0];
  const all = new Uint8Array(
    parts.reduce((sum, { length }) => sum + length, 0),
  );
  let at = 0;
  for (const part of parts) {
    all.set(part, at);
    at += part.length;
  }
  return all;
}

/**
 * Frees the buffer under these bytes, with all views of it. The next one then
 * gets the same memory, which costs far less than fresh memory does.
 */
export function free({ buffer }: Uint8Array): void {
  // Node 20 has no `transfer`, and leaves it to the collector.
  (buffer as { transfer?(length: number): unknown }).transfer?.(0);
}

/** Collects up to `limit` bytes, in memory that grows only as they arrive. */
export class Collector {
  length = 0;
  #bytes: Bytes;
  readonly #limit: number;

  constructor(limit: number) {
    this.#limit = limit;
    this.#bytes = new Uint8Array(Math.min(limit, 2 ** 16));
  }

  add(part: Uint8Array): void {
    const length = this.length + part.length;
    if (length > this.#bytes.length) {
      const grown = new Uint8Array(Math.min(this.#limit, 4 * length));
      grown.set(this.bytes);
      this.#bytes = grown;
    }
    this.#bytes.set(part, this.length);
    this.length = length;
  }

  get bytes(): Bytes {
    return this.#bytes.subarray(0, this.length);
  }
}
