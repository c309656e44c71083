import { ignore } from "../../runtime/abort.ts";
import { isSliceOver, nextSlice } from "../../runtime/time_slice.ts";
import { TaskWorker } from "../../runtime/worker.ts";
import type { Borrowed, Bytes } from "../../stream/bytes.ts";
import { BATCH_SIZE } from "../batches.ts";
import type { Zlib } from "../zlib.ts";

/** An empty last block, which ends a deflate stream. */
export const LAST_BLOCK: readonly number[] = [0x03, 0x00];

/** The input or output of the worker: the first `length` bytes of a buffer. */
interface Task {
  bytes: Bytes;
  length: number;
  level: number;
}

/**
 * Deflates one batch independently of the others, and overwrites the input with
 * the result. This function runs on the main thread or in a worker.
 */
function deflateTask({ bytes, length, level }: Task): Task {
  const zlib = (globalThis as unknown as {
    process: { getBuiltinModule(name: string): Zlib };
  }).process.getBuiltinModule("node:zlib");
  // Each batch ends on a whole byte, so that batches can be joined.
  const options = { level, finishFlush: zlib.constants.Z_SYNC_FLUSH };
  const deflated = zlib.deflateRawSync(bytes.subarray(0, length), options);
  bytes.set(deflated);
  return { bytes, length: deflated.length, level };
}

function taskFor(batch: Borrowed, level: number, spare?: Bytes): Task {
  // At level 1, data that does not compress can grow by an eighth.
  const bytes = spare ?? new Uint8Array(Math.ceil(batch.length * 1.25) + 64);
  bytes.set(batch);
  return { bytes, length: batch.length, level };
}

/** Deflates one batch independently of the others. */
export function deflateBatch(batch: Borrowed, level: number): Bytes {
  const { bytes, length } = deflateTask(taskFor(batch, level));
  return bytes.slice(0, length);
}

/**
 * We start the worker once LARGE batches have each compressed to more than
 * TRIVIAL bytes. With less work than that, a worker would not save time.
 */
const LARGE = 6;
const TRIVIAL = BATCH_SIZE / 64;
const MAX_AHEAD = 8;

/**
 * Deflates batches, and yields the results in input order. For large input,
 * some batches are deflated in a worker thread.
 */
export async function* deflateBatches(
  batches: AsyncIterable<Borrowed>,
  level: number,
): AsyncGenerator<Borrowed> {
  const worker = new TaskWorker(deflateTask);
  const spare: Bytes[] = [];
  const queue: { done?: Task; pending?: Promise<Task> }[] = [];
  async function* drain(ahead: number): AsyncGenerator<Borrowed> {
    while (queue[0]?.done || queue.length > ahead) {
      const { done, pending } = queue.shift()!;
      const { bytes, length } = done ?? await pending!;
      yield bytes.subarray(0, length);
      spare.push(bytes);
    }
  }
  let count = 0;
  try {
    for await (const batch of batches) {
      if (count >= LARGE) worker.start();
      if (isSliceOver()) await nextSlice();
      const task = taskFor(batch, level, spare.pop());
      const slot: typeof queue[0] = {};
      if (worker.hasRoom(3)) {
        slot.pending = worker.run(task).then((done) => {
          slot.done = done;
          return done;
        });
        slot.pending.catch(ignore);
      } else {
        slot.done = deflateTask(task);
        if (slot.done.length > TRIVIAL) count++;
      }
      queue.push(slot);
      yield* drain(MAX_AHEAD);
    }
    yield* drain(0);
  } finally {
    worker.stop();
  }
}
