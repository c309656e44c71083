import type { TarError, TarWarning } from "../../codec/error.ts";
import type { TarMetadata } from "../../codec/header.ts";
import type { SelectOptions } from "../select/selection.ts";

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
}

/** Options that extracting and packing share. */
export interface JobOptions extends SelectOptions {
  /** Hears of each step. */
  onProgress?: (event: TarProgress) => void;
  /** Hears of what is odd but harmless. */
  onWarning?: (warning: TarWarning) => void;
  /**
   * Hears of an entry that failed, and lets the job go on without it. Without
   * this, the first failure ends the job.
   */
  onError?: (error: TarError) => void;
  /** Stops the job. */
  signal?: AbortSignal;
}

/** Counts bytes, and reports steps to whoever listens. */
export class Progress {
  bytes = 0;
  readonly #listener: JobOptions["onProgress"];

  constructor({ onProgress }: JobOptions) {
    this.#listener = onProgress;
  }

  emit(type: TarProgress["type"], entry: TarMetadata, step = 0): void {
    this.bytes += step;
    this.#listener?.({ type, entry, bytes: this.bytes, step });
  }
}
