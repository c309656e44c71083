import type { ByteReader } from "../stream/byte_reader.ts";
import { type Bytes, EMPTY } from "../stream/bytes.ts";
import type { Compression } from "./compression.ts";
import { cutOff, damaged, DETECT, plugin } from "./framing.ts";

/** seek-bzip's decoder, with the internals that its pinned version has. */
interface Bunzip {
  streamCRC: number;
  reader: { read(bits: number): number };
  _init_block(): boolean;
  _read_bunzip(): void;
}
type BunzipClass = new (input: Window, output: Spill) => Bunzip;

const CHUNK_SIZE = 2 ** 16;

/** No block takes more: 900,000 symbols of 20 bits, and their tables. */
const MAX_BLOCK = 2_300_000;

/** Lends the decoder, which cannot wait, all the input that a block may need. */
class Window {
  readonly #input: ByteReader;
  #bytes = EMPTY;
  #at = 0;

  constructor(input: ByteReader) {
    this.#input = input;
  }

  async lend<T>(decode: () => T): Promise<T> {
    const { buffered } = this.#input;
    const wanted = buffered < MAX_BLOCK ? 2 * MAX_BLOCK : buffered;
    this.#bytes = await this.#input.peek(wanted);
    this.#at = 0;
    const result = decode();
    this.#input.advance(this.#at);
    return result;
  }

  readByte(): number {
    if (this.#at === this.#bytes.length) throw cutOff("bzip2");
    return this.#bytes[this.#at++];
  }

  read(into: Uint8Array, offset: number, length: number): number {
    for (let i = 0; i < length; i++) into[offset + i] = this.readByte();
    return length;
  }
}

/** Gathers the decoder's output, which comes a byte at a time. */
class Spill {
  #chunks: Bytes[] = [];
  #chunk = new Uint8Array(CHUNK_SIZE);
  #used = 0;

  writeByte(byte: number): void {
    this.#chunk[this.#used++] = byte;
    if (this.#used < CHUNK_SIZE) return;
    this.#chunks.push(this.#chunk);
    this.#chunk = new Uint8Array(CHUNK_SIZE);
    this.#used = 0;
  }

  take(): Bytes[] {
    this.#chunks.push(this.#chunk.slice(0, this.#used));
    this.#used = 0;
    return this.#chunks.splice(0);
  }
}

async function* member(input: ByteReader): AsyncGenerator<Bytes> {
  const module = await import("seek-bzip") as { default: BunzipClass };
  const [window, output] = [new Window(input), new Spill()];
  const decoder = await window.lend(() => new module.default(window, output));
  while (await window.lend(() => decoder._init_block())) {
    decoder._read_bunzip();
    yield* output.take();
  }
  const stored = await window.lend(() => decoder.reader.read(32) >>> 0);
  if (stored !== decoder.streamCRC) {
    throw damaged("bzip2", "its checksum is wrong");
  }
}

/**
 * Reads bzip2, in any number of streams. Its package loads on first use.
 *
 * ```ts
 * import { readTar } from "@tartan/tar";
 * import { bzip2 } from "@tartan/tar/compression";
 *
 * const file = await Deno.open("fixtures/gnu.tar.bz2");
 * for await (const entry of readTar(file, { plugins: [bzip2] })) {
 *   console.log(entry.path);
 * }
 * ```
 */
export const bzip2: Compression = plugin({
  name: "bzip2",
  detect: DETECT.bzip2,
  member,
});
