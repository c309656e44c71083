import { isSliceOver, nextSlice } from "../../runtime/time_slice.ts";
import type { ByteReader } from "../../stream/byte_reader.ts";
import { truncatedData } from "../errors.ts";

/**
 * The maximum number of input bytes to buffer at once. It is small because we
 * can yield to the event loop only when we refill the buffer.
 */
const SLICE = 2 ** 14;
/**
 * Extra buffer space for unread bytes from the previous refill, and for a
 * 32-bit read that goes past the end of the data.
 */
const MARGIN = 16;

/**
 * Reads bits, most significant first. Only `need` and `read` fetch more input.
 */
export class Bits {
  readonly #bytes = new Uint8Array(SLICE + MARGIN);
  readonly view: DataView = new DataView(this.#bytes.buffer);
  /** The position of the next bit, and the end of the buffered bits. */
  at = 0;
  end = 0;

  constructor(readonly input: ByteReader) {}

  /** How many bits are buffered. */
  get left(): number {
    return this.end - this.at;
  }

  /** The input offset of the byte that contains the next bit. */
  get position(): number {
    return this.input.position - (this.end >> 3) + (this.at >> 3);
  }

  /** Waits until `count` bits are buffered. `count` is 32 at most. */
  async need(count: number): Promise<void> {
    while (this.left < count) {
      if (isSliceOver()) await nextSlice();
      const more = await this.input.some(SLICE);
      if (more.length === 0) throw truncatedData("bzip2");
      const [from, to] = [this.at >> 3, this.end >> 3];
      this.#bytes.copyWithin(0, from, to).set(more, to - from);
      this.at &= 7;
      this.end = 8 * (to - from + more.length);
    }
  }

  /** Consumes 1 to 24 buffered bits. */
  take(count: number): number {
    const { at } = this;
    this.at += count;
    return (this.view.getInt32(at >> 3) << (at & 7)) >>> (32 - count);
  }

  /** Consumes 1 to 24 bits. */
  async read(count: number): Promise<number> {
    await this.need(count);
    return this.take(count);
  }

  /** Returns the unread whole bytes in the buffer to the input. */
  release(): void {
    this.input.advance(-(this.left >> 3));
  }
}
