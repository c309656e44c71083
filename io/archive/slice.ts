import type { TarHeader } from "../../codec/header.ts";
import { type Limits, overLimit } from "../../codec/limits.ts";
import type { Borrowed, Bytes } from "../stream/bytes.ts";
import {
  Content,
  join,
  PARENT,
  type Run,
  RUNS,
  runsOf,
} from "../stream/content.ts";

/** An entry's data, as it is stored in an archive with random access. */
export interface EntryData {
  header: TarHeader;
  parent: { limits: Required<Limits>; signal?: AbortSignal };
  /** Gives one byte or more of the data, in which the extents lie back to back. */
  read(offset: number, max: number): Promise<Borrowed>;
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

  [RUNS](): AsyncIterable<Run> {
    const { header, read } = this.#stored;
    return runsOf(header.sparse, [this.#start, this.#start + this.size], read);
  }

  async bytes(): Promise<Bytes> {
    const { parent: { limits }, header } = this.#stored;
    if (this.size > limits.bufferSize) {
      throw overLimit(limits, "bufferSize", header);
    }
    return await join(this);
  }
}
