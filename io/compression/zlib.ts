// `node:zlib`, where the runtime offers it.

import { failure, TarError } from "../../codec/error.ts";
import { ignore } from "../runtime/abort.ts";
import { findBuiltin } from "../runtime/host.ts";
import { type Borrowed, free, toBytes } from "../stream/bytes.ts";

/** The options of `node:zlib` that Tartan uses. */
export interface Options {
  level?: number;
  chunkSize?: number;
  finishFlush?: number;
  maxOutputLength?: number;
  params?: Record<number, number>;
}

interface Transform {
  readonly bytesWritten: number;
  readonly readableLength: number;
  read(size?: number): Uint8Array | null;
  on(event: string, listener: (value: unknown) => void): void;
  write(bytes: Uint8Array, done: (error?: unknown) => void): void;
  end(): void;
  destroy(): void;
}

/** The part of `node:zlib` that Tartan uses. */
export interface Zlib {
  constants: Record<string, number>;
  crc32(bytes: Uint8Array, crc: number): number;
  createInflateRaw(options: Options): Transform;
  deflateRawSync(bytes: Uint8Array, options: Options): Uint8Array;
  inflateRawSync(
    bytes: Uint8Array,
    options: Options & { info: true },
  ): { buffer: Uint8Array; engine: Transform };
  gunzipSync(bytes: Uint8Array, options: Options): Uint8Array;
  createZstdCompress(options: Options): Transform;
  createZstdDecompress(options: Options): Transform;
  zstdCompressSync(bytes: Uint8Array, options?: Options): Uint8Array;
  zstdDecompressSync(bytes: Uint8Array, options: Options): Uint8Array;
}

/** `node:zlib`, or `undefined` in a browser. */
export function findZlib(): Zlib | undefined {
  return findBuiltin<Zlib>("zlib", (zlib) => zlib.crc32(new Uint8Array(1), 0));
}

/**
 * Returns `node:zlib`, or throws if the runtime lacks it. Synchronous gzip
 * needs it, since the web APIs are asynchronous.
 */
export function requireZlib(): Zlib {
  const zlib = findZlib();
  if (zlib) return zlib;
  throw new TarError(
    "unsupported",
    "Cannot use gzip synchronously in this runtime; use readTar or writeTar",
  );
}

let proven: Zlib | undefined;

/**
 * Returns `node:zlib` if its zstd functions work, and otherwise `undefined`. We
 * test them with a call, since Deno 2.5 has the functions but they throw.
 */
export function findZstd(): Zlib | undefined {
  try {
    const zlib = findZlib()!;
    if (zlib !== proven) zlib.createZstdDecompress({}).destroy();
    proven = zlib;
    return zlib;
  } catch {
    return undefined;
  }
}

export function requireZstd(): Zlib {
  const zlib = findZstd();
  if (zlib) return zlib;
  const statement = "Cannot use zstd: this runtime has none";
  const advice = "use a current Deno, Node or Bun, or a plug-in";
  throw failure("unsupported", statement, { remedy: "zstd", advice });
}

/** The size of zlib's output buffers. */
export const chunkSize = 2 ** 18;

/**
 * Chooses zlib's output buffer size for input that is in memory. Small input
 * gets a small buffer, since allocating a large one would cost more than
 * decoding.
 */
export function chunkSizeFor({ length }: Borrowed): number {
  return length > 2 ** 15 ? chunkSize : 2 ** 11;
}

/**
 * Frees one of zlib's output buffers if this chunk is the last one in it. Call
 * it after the chunk has been consumed. zlib's next buffer can then reuse the
 * same memory, which is much faster than getting new memory.
 */
function freeIfFull({ buffer, byteOffset, length }: Borrowed): void {
  if (byteOffset + length < chunkSize || buffer.byteLength > chunkSize) return;
  free(buffer);
}

/** Drives a zlib stream, and reads its output only as fast as the consumer asks for it. */
export class ZlibStream {
  readonly #stream: Transform;
  #failure: { error: unknown } | undefined;
  #wake: () => void = ignore;
  #given = 0;

  constructor(stream: Transform) {
    this.#stream = stream;
    stream.on("readable", () => this.#wake());
    stream.on("error", (error) => this.#fail(error));
  }

  /** The number of input bytes that the stream has consumed. */
  get used(): number {
    return this.#stream.bytesWritten;
  }

  /** Writes bytes, and yields the output that they produce. */
  push(bytes: Uint8Array): AsyncGenerator<Borrowed> {
    return this.#until((done) => this.#stream.write(bytes, done));
  }

  /** Ends the input, and yields the remaining output. */
  end(): AsyncGenerator<Borrowed> {
    return this.#until((done) => {
      this.#stream.on("end", done);
      this.#stream.end();
    });
  }

  destroy(): void {
    this.#stream.destroy();
  }

  #fail(error: unknown): void {
    this.#failure ??= { error };
    this.#wake();
  }

  async *#until(
    start: (done: (error?: unknown) => void) => void,
  ): AsyncGenerator<Borrowed> {
    let isDone = false;
    start((error) => {
      isDone = true;
      if (error) this.#fail(error);
      else this.#wake();
    });
    for (;;) {
      if (this.#failure) throw this.#failure.error;
      // Do not read past the end of zlib's current output buffer, since the
      // stream would have to copy bytes to join two buffers.
      const room = chunkSize - this.#given % chunkSize;
      const size = Math.min(this.#stream.readableLength, room);
      const chunk = this.#stream.read(size || undefined);
      this.#given += chunk?.length ?? 0;
      if (chunk) {
        yield toBytes(chunk);
        freeIfFull(chunk);
      } else if (isDone) return;
      else await new Promise<void>((resolve) => this.#wake = resolve);
    }
  }
}
