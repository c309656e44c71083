import type { Bytes } from "../../stream/bytes.ts";
import { ignore } from "../../stream/feed.ts";
import { Helper } from "../../stream/worker.ts";
import { isSliceOver, nextSlice } from "../../stream/time_slice.ts";
import { BLOCK } from "../framing.ts";
import type { Zlib } from "../zlib.ts";

/** An empty last block, which ends a deflate stream. */
export const LAST_BLOCK: readonly number[] = [0x03, 0x00];

/** Each block ends on a whole byte, so that blocks can be joined. */
function optionsFor(zlib: Zlib, level: number): object {
  return {
    level,
    finishFlush: zlib.constants.Z_SYNC_FLUSH,
  };
}

/** Deflates a block on its own. */
export function deflateBlock(zlib: Zlib, block: Bytes, level: number): Bytes {
  // A copy, since a short result is a view that would keep a larger buffer alive.
  return new Uint8Array(zlib.deflateRawSync(block, optionsFor(zlib, level)));
}

// The result goes back in the buffer that brought the block, to be used again.
const DEFLATE = `({ bytes, length, options }) => {
  const zlib = process.getBuiltinModule("node:zlib");
  const deflated = zlib.deflateRawSync(bytes.subarray(0, length), options);
  bytes.set(deflated);
  return { bytes, length: deflated.length };
}`;

interface Task {
  bytes: Bytes;
  length: number;
}

/** At level 1, data that does not compress can grow by an eighth. */
const MAX_DEFLATED = 2 * BLOCK;

/** Fewer blocks would not repay the start of a worker, nor would trivial ones. */
const LARGE = 6;
const TRIVIAL = BLOCK / 64;
const MAX_AHEAD = 8;

/** Deflates blocks, in order. In a large job, some go to a second core. */
export async function* deflateBlocks(
  zlib: Zlib,
  blocks: AsyncIterable<Bytes>,
  level: number,
): AsyncGenerator<Bytes> {
  const helper = new Helper<Task & { options: object }, Task>(DEFLATE);
  const spare: Bytes[] = [];
  const options = optionsFor(zlib, level);
  const queue: { bytes?: Bytes; pending?: Promise<Bytes> }[] = [];
  let count = 0;
  try {
    for await (const block of blocks) {
      const slot: typeof queue[0] = {};
      queue.push(slot);
      if (count >= LARGE && helper.hasRoom(3)) {
        const bytes = spare.pop() ?? new Uint8Array(MAX_DEFLATED);
        bytes.set(block);
        slot.pending = helper.run({ bytes, length: block.length, options }, [
          bytes.buffer,
        ]).then(({ bytes, length }) => {
          spare.push(bytes);
          return slot.bytes = bytes.slice(0, length);
        });
        slot.pending.catch(ignore);
      } else {
        if (isSliceOver()) await nextSlice();
        slot.bytes = deflateBlock(zlib, block, level);
        if (slot.bytes.length > TRIVIAL) count++;
      }
      while (queue[0]?.bytes || queue.length > MAX_AHEAD) {
        const { bytes, pending } = queue.shift()!;
        yield bytes ?? await pending!;
      }
    }
    for (const { bytes, pending } of queue) yield bytes ?? await pending!;
  } finally {
    helper.close();
  }
}
