import type { TarMetadata } from "../../../codec/header.ts";
import type { ByteReader } from "../../stream/byte_reader.ts";

/** A step of extracting or packing. */
export interface TarProgress {
  /** What happened. The two syncs come only under `fsync`. */
  type:
    | "directory"
    | "link"
    | "file-start"
    | "file-progress"
    | "file-sync"
    | "directory-sync"
    | "file-end";
  /** The entry, after `strip` and `map`. */
  entry: TarMetadata;
  /** Bytes of content in the whole job so far, holes included. */
  bytes: number;
  /** Bytes of content in this step. */
  step: number;
  /** In `extract`: how many bytes of the source have been used, before decompression. */
  sourceBytes?: number;
  /** In `extract`: the length of the source, where that is known. */
  sourceSize?: number;
}

type ProgressListener = (event: TarProgress) => void;

/** Counts bytes, and reports steps to whoever listens. */
export class Progress {
  #bytes = 0;
  readonly #source: ByteReader | undefined;
  readonly #listener: ProgressListener | undefined;

  constructor(
    { onProgress }: { onProgress?: ProgressListener },
    source?: ByteReader,
  ) {
    this.#listener = onProgress;
    this.#source = source;
  }

  /** Bytes of content so far. */
  get bytes(): number {
    return this.#bytes;
  }

  emit(type: TarProgress["type"], entry: TarMetadata, step = 0): void {
    this.#bytes += step;
    if (!this.#listener) return;
    const event: TarProgress = { type, entry, bytes: this.bytes, step };
    if (this.#source) {
      const { position, supply: { size } } = this.#source;
      event.sourceBytes = position;
      // A server's word for the length may be wrong.
      if (size !== undefined && position <= size) event.sourceSize = size;
    }
    this.#listener(event);
  }
}
