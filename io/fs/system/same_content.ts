import { isZero } from "../../../codec/block.ts";
import { isSliceOver, nextSlice } from "../../runtime/time_slice.ts";
import { type Body, lengthOf, type Run, runsOf } from "../../stream/body.ts";
import { type Bytes, startsWith } from "../../stream/bytes.ts";
import type { DiskFile } from "./file.ts";

const PIECE = 2 ** 18;

/** One buffer serves all comparisons, since there is no `await` while it is in use. */
let scratch: Bytes | undefined;

/**
 * Whether the bytes of `file` from offset `start` match `body`. It stops at the
 * first difference.
 */
export async function hasContent(
  file: DiskFile,
  start: number,
  body: Body,
  signal?: AbortSignal,
): Promise<boolean> {
  const all = body.readNow();
  if (all && all.length <= PIECE) return hasPiece(file, start, all);
  let offset = start;
  for await (const run of all ? [all] : runsOf(body)) {
    const length = lengthOf(run);
    for (let at = 0; at < length; at += PIECE) {
      const piece = typeof run === "number"
        ? Math.min(PIECE, length - at)
        : run.subarray(at, at + PIECE);
      if (!hasPiece(file, offset + at, piece)) return false;
      if (isSliceOver()) await nextSlice();
      signal?.throwIfAborted();
    }
    offset += length;
  }
  return true;
}

function hasPiece(file: DiskFile, offset: number, piece: Run): boolean {
  scratch ??= new Uint8Array(PIECE);
  const found = new Uint8Array(scratch.buffer, 0, lengthOf(piece));
  if (found.length > 0 && file.read(found, offset) < found.length) return false;
  return typeof piece === "number" ? isZero(found) : startsWith(found, piece);
}
