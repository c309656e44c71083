import type { TarMetadata } from "../../../codec/header.ts";

/** A progress event of extracting or packing. */
export interface TarProgress {
  /** What happened. `"file-sync"` and `"directory-sync"` occur only under `fsync`. */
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
  /**
   * Bytes of file content processed so far in the whole job, including the
   * holes of sparse files.
   */
  bytes: number;
  /** The number of bytes that this event adds to `bytes`. */
  step: number;
  /** In `extract`: how many bytes of the source have been used, before decompression. */
  sourceBytes?: number | undefined;
  /** In `extract`: the length of the source, where that is known. */
  sourceSize?: number | undefined;
}

type ProgressListener = (event: TarProgress) => void;

/** How far the source of an extraction has been read. */
export type SourceProgress = Pick<TarProgress, "sourceBytes" | "sourceSize">;

/** Counts the bytes of a job's content, and calls `onProgress`. */
export class Progress {
  /** Bytes of content so far. */
  bytes = 0;
  readonly #listener: ProgressListener | undefined;

  constructor(listener: ProgressListener | undefined) {
    this.#listener = listener;
  }

  emit(
    type: TarProgress["type"],
    entry: TarMetadata,
    step = 0,
    source?: SourceProgress,
  ): void {
    this.bytes += step;
    if (!this.#listener) return;
    const event: TarProgress = { type, entry, bytes: this.bytes, step };
    if (source) event.sourceBytes = source.sourceBytes;
    if (source?.sourceSize !== undefined) event.sourceSize = source.sourceSize;
    this.#listener(event);
  }
}
