import { type Bytes, toBytes } from "../bytes.ts";
import { BLOCK } from "./framing.ts";
import type { Zlib } from "./zlib.ts";

/** An empty last block, which ends a deflate stream. */
export const LAST_BLOCK: readonly number[] = [0x03, 0x00];

/** Deflates a block on its own, ending on a byte so that blocks can be joined. */
export function deflateBlock(zlib: Zlib, block: Bytes, level: number): Bytes {
  const finishFlush = zlib.constants.Z_SYNC_FLUSH;
  return toBytes(
    zlib.deflateRawSync(block, { level, finishFlush, chunkSize: BLOCK / 4 }),
  );
}

/** Deflates blocks, in order. */
export async function* deflateBlocks(
  zlib: Zlib,
  blocks: AsyncIterable<Bytes>,
  level: number,
): AsyncGenerator<Bytes> {
  for await (const block of blocks) yield deflateBlock(zlib, block, level);
}
