import type { TarError } from "../../../codec/error.ts";
import { abortable } from "../../runtime/abort.ts";
import { isSliceOver, nextSlice } from "../../runtime/time_slice.ts";
import { cannotExtract } from "../../select/cannot_extract.ts";
import { type Body, lengthOf, type Run } from "../../stream/body.ts";

/**
 * Reads a body, and calls `use` with each run (a chunk of data, or the length
 * of a hole) and its offset. If `size` is given, throws unless the body has
 * exactly that size.
 */
export async function eachRun(
  path: string,
  body: Pick<Body, "read">,
  size: number | undefined,
  signal: AbortSignal | undefined,
  use: (run: Run, offset: number) => void,
): Promise<void> {
  let offset = 0;
  while (true) {
    const run = await abortable(body.read(), signal);
    if (run === undefined) break;
    const end = offset + lengthOf(run);
    if (size !== undefined && end > size) {
      throw wrongSize(path, size, `at least ${end}`);
    }
    use(run, offset);
    offset = end;
    if (isSliceOver()) await nextSlice();
  }
  if (size !== undefined && offset < size) {
    throw wrongSize(path, size, `${offset}`);
  }
}

/**
 * The error for a body that should have `size` bytes, but has `found` bytes.
 */
export function wrongSize(path: string, size: number, found: string): TarError {
  const why = `its size is ${size}, but its body has ${found} bytes`;
  return cannotExtract(path, why, "size-mismatch");
}
