// Limits a user's `RangeSource` to one `read` call at a time, or to its
// `concurrency` if that is set. The limit is shared by all readers, writers and
// open archives that use the source.

import { isCount } from "../../codec/number.ts";
import { type Borrowed, toBytes } from "../stream/bytes.ts";
import { Limiter } from "../stream/limiter.ts";
import type { RangeSource } from "../stream/range_source.ts";
import type { Ranges } from "./scheduler.ts";

const LIMITERS = new WeakMap<object, Limiter>();

/**
 * Wraps a source to limit its concurrent reads. Each result is copied, since
 * the source may reuse its buffer. Sources with the same `owner` share one
 * limit.
 */
export function inTurns(source: RangeSource, owner: object = source): Ranges {
  const width = concurrencyOf(source);
  const limiter = LIMITERS.get(owner) ?? new Limiter(width);
  LIMITERS.set(owner, limiter);
  const read = (
    offset: number,
    length: number,
    signal?: AbortSignal,
  ): Promise<Borrowed> =>
    limiter.run(async () => {
      signal?.throwIfAborted();
      return toBytes(await source.read(offset, length)).slice(0, length);
    });
  return { size: source.size, read, width, mayChange: true };
}

function concurrencyOf({ concurrency = 1 }: RangeSource): number {
  if (concurrency === Infinity || isCount(concurrency) && concurrency > 0) {
    return concurrency;
  }
  throw new TypeError(
    `Cannot set concurrency to ${concurrency}: give a whole number from 1 up`,
  );
}
