// `node:zlib`, where the runtime offers it. It is looked up, not imported, so
// that the core loads in a browser.

import { TarError } from "../../codec/error.ts";
import { type Bytes, toBytes } from "../bytes.ts";
import { ignore } from "../feed.ts";

interface Options {
  level?: number;
  chunkSize?: number;
  finishFlush?: number;
  maxOutputLength?: number;
  params?: Record<number, number>;
}

interface Transform {
  readonly bytesWritten: number;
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
  createZstdCompress(options: Options): Transform;
  createZstdDecompress(options: Options): Transform;
  zstdCompressSync(bytes: Uint8Array, options?: Options): Uint8Array;
  zstdDecompressSync(bytes: Uint8Array, options: Options): Uint8Array;
}

/** `node:zlib`, or `undefined` in a browser. */
export function findZlib(): Zlib | undefined {
  const { process } = globalThis as {
    process?: { getBuiltinModule?(name: string): unknown };
  };
  return process?.getBuiltinModule?.("node:zlib") as Zlib | undefined;
}

/** `node:zlib`, for a job that the web APIs cannot do. */
export function requireZlib(): Zlib {
  const zlib = findZlib();
  if (zlib) return zlib;
  throw new TarError(
    "unsupported",
    "Cannot use gzip synchronously in this runtime; use readTar or writeTar",
  );
}

/** The size of the chunks that zlib gives. */
export const chunkSize = 2 ** 18;

/** Drives a zlib stream one write at a time, so its output stays bounded. */
export class Engine {
  readonly #stream: Transform;
  readonly #output: Bytes[] = [];
  #failure: { error: unknown } | undefined;
  #wake: () => void = ignore;

  constructor(stream: Transform) {
    this.#stream = stream;
    stream.on("data", (chunk) => this.#output.push(toBytes(chunk)));
    stream.on("error", (error) => {
      this.#failure ??= { error };
      this.#wake();
    });
  }

  /** How much input the stream has used. */
  get used(): number {
    return this.#stream.bytesWritten;
  }

  /** Gives the output that these bytes lead to. */
  push(bytes: Uint8Array): Promise<Bytes[]> {
    return this.#until((done) => this.#stream.write(bytes, done));
  }

  /** Gives the rest of the output. */
  end(): Promise<Bytes[]> {
    return this.#until((done) => {
      this.#stream.on("end", () => done());
      this.#stream.end();
    });
  }

  destroy(): void {
    this.#stream.destroy();
  }

  async #until(
    start: (done: (error?: unknown) => void) => void,
  ): Promise<Bytes[]> {
    const error = this.#failure ?? await new Promise<unknown>((resolve) => {
      this.#wake = () => resolve(undefined);
      start(resolve);
    });
    if (this.#failure || error) throw this.#failure?.error ?? error;
    return this.#output.splice(0);
  }
}
