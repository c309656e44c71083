// Runs the parsers of a compression's headers and trailers.

import type { Parser } from "../../codec/sparse.ts";
import { isSliceOver, nextSlice } from "../runtime/time_slice.ts";
import type { ByteReader } from "../stream/byte_reader.ts";
import type { Borrowed } from "../stream/bytes.ts";
import { truncatedData } from "./errors.ts";

/** Consumes exactly `count` bytes, or throws `truncated`. */
export async function exactly(
  input: ByteReader,
  count: number,
  name: string,
): Promise<Borrowed> {
  // Let the event loop run here too. A long series of empty frames or blocks
  // produces no output, so the code that consumes the output cannot do it.
  if (isSliceOver()) await nextSlice();
  const bytes = await input.read(count);
  if (bytes.length < count) throw truncatedData(name);
  return bytes;
}

/** Runs a header or trailer parser over the input, and returns its result. */
export async function parse<T>(
  steps: Parser<T>,
  input: ByteReader,
  name: string,
): Promise<T> {
  let step = steps.next();
  while (!step.done) step = steps.next(await exactly(input, step.value, name));
  return step.value;
}

/**
 * Runs a header or trailer parser over bytes in memory, and returns how many
 * bytes it consumed.
 */
export function measure(
  steps: Parser<void>,
  bytes: Borrowed,
  name: string,
): number {
  let at = 0;
  for (let step = steps.next(); !step.done;) {
    if (at + step.value > bytes.length) throw truncatedData(name);
    const part = bytes.subarray(at, at + step.value);
    at += part.length;
    step = steps.next(part);
  }
  return at;
}
