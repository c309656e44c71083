import type { TarMetadata } from "../../../codec/header.ts";
import { ExtentCursor, lengthOf, type Run } from "../../stream/body.ts";
import type { Bytes } from "../../stream/bytes.ts";
import type { DiskFile } from "./file.ts";

const BUFFER_SIZE = 2 ** 18;

/**
 * Reads an open file as runs (chunks of data, or lengths of holes). The holes
 * that `sparse` describes are not read from disk. If the file is shorter than
 * `size`, reading ends early.
 */
export class FileRuns {
  readonly #file: DiskFile;
  readonly #cursor: ExtentCursor;
  readonly #buffer: Bytes;

  constructor(
    file: DiskFile,
    { size, sparse }: Pick<TarMetadata, "size" | "sparse">,
  ) {
    this.#file = file;
    this.#cursor = new ExtentCursor(sparse, 0, size);
    this.#buffer = new Uint8Array(Math.min(size, BUFFER_SIZE));
  }

  /** The next run, which is valid until the next read. */
  async read(): Promise<Run | undefined> {
    const { position } = this.#cursor;
    const run = await this.#cursor.next((_, max) => {
      const bytes = this.#buffer.subarray(0, max);
      return bytes.subarray(0, this.#file.read(bytes, position));
    });
    return lengthOf(run ?? 0) > 0 ? run : undefined;
  }
}
