import type { TarError, TarWarning } from "../../codec/error.ts";
import type { TarMetadata } from "../../codec/header.ts";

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
export interface JobOptions {
  /**
   * Says whether to take an entry. `origin` is its path in the archive before
   * `strip`, or on disk from `cwd`. Packing does not enter a refused directory.
   */
  filter?: (entry: TarMetadata, origin: string) => boolean;
  /** Changes an entry that passed the filter: its path, mode, owner or time. */
  map?: (entry: TarMetadata, origin: string) => TarMetadata;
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

/** Calls a test, if there is one. A promise would pass for a yes. */
export function passes<A extends unknown[]>(
  test: ((...args: A) => boolean) | undefined,
  ...args: A
): boolean {
  const result: unknown = test ? test(...args) : true;
  if (result instanceof Promise) {
    throw new TypeError("Cannot choose entries with an async function");
  }
  return Boolean(result);
}

/** Calls `map`, and makes the commonest slip in one easy to find. */
export function mapped(
  { map }: JobOptions,
  entry: TarMetadata,
  origin: string,
): TarMetadata {
  const result = map ? map(entry, origin) : entry;
  if (typeof result?.path === "string") return result;
  throw new TypeError("Cannot use what map returned: it must return the entry");
}
