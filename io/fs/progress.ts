import type { TarError, TarWarning } from "../../codec/error.ts";
import type { TarMetadata } from "../../codec/header.ts";
import type { ByteReader } from "../stream/byte_reader.ts";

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

/** Options that extracting and packing share. */
export interface JobOptions {
  /**
   * Leaves out what matches, and all below it, as GNU tar's `--exclude` does. A
   * pattern may match at any depth of `origin`, and `*` crosses `/`.
   */
  exclude?: readonly string[];
  /**
   * Says whether to take an entry. `origin` is its path in the archive before
   * `strip`, or on disk from `cwd`. Packing does not enter a refused directory.
   */
  filter?: (entry: TarMetadata, origin: string) => boolean;
  /** Changes an entry that passed the filter: its path, mode, owner or time. */
  map?: (entry: TarMetadata, origin: string) => TarMetadata;
  /** Stores or restores extended attributes. It takes Deno on Linux, and `--allow-ffi`. */
  xattrs?: boolean;
  /** Stores or restores POSIX ACLs, and takes the same. */
  acls?: boolean;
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
  #bytes = 0;
  readonly #source: ByteReader | undefined;
  readonly #listener: JobOptions["onProgress"];

  constructor({ onProgress }: JobOptions, source?: ByteReader) {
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
