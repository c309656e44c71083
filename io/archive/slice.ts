import type { TarHeader } from "../../codec/header.ts";
import { type Limits, overLimit } from "../../codec/limits.ts";
import type { Borrowed, Bytes } from "../stream/bytes.ts";
import { Content, join, runsOf } from "../stream/content.ts";
import { PARENT, type Run, RUNS } from "../stream/runs.ts";

/** An entry's data, as it is stored in an archive with random access. */
export interface EntryData {
  header: TarHeader;
  parent: { limits: Required<Limits>; signal?: AbortSignal };
  /** Gives one byte or more of the data, in which the extents lie back to back. */
  read(offset: number, max: number, signal: AbortSignal): Promise<Borrowed>;
  /** Checks an entry of which no data was needed. */
  confirm?(signal: AbortSignal): Promise<unknown>;
}

/** Part of an entry's content, which can be read again and concurrently. */
export class Slice extends Content {
  readonly #stored: EntryData;
  readonly #start: number;

  constructor(stored: EntryData, start: number, end: number) {
    super();
    this.#stored = stored;
    this.#start = start;
    this.size = Math.max(0, end - start);
  }

  [PARENT](): EntryData["parent"] {
    return this.#stored.parent;
  }

  /** Leaving the runs gives up on a read that is under way. */
  [RUNS](): AsyncGenerator<Run> {
    const aborter = new AbortController();
    const runs = this.#runs(aborter.signal);
    const leave = runs.return.bind(runs);
    runs.return = (reason) => (aborter.abort(reason), leave(reason));
    return runs;
  }

  async *#runs(signal: AbortSignal): AsyncGenerator<Run> {
    const { header: { sparse }, read, confirm, parent } = this.#stored;
    parent.signal?.throwIfAborted();
    if (sparse || this.size === 0) await confirm?.(signal);
    const range: [number, number] = [this.#start, this.#start + this.size];
    yield* runsOf(sparse, range, (offset, max) => read(offset, max, signal));
  }

  async bytes(): Promise<Bytes> {
    const { parent: { limits }, header } = this.#stored;
    if (this.size > limits.bufferSize) {
      throw overLimit(limits, "bufferSize", header);
    }
    return await join(this);
  }
}
