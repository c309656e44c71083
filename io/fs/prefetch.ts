import { type Bytes, free } from "../stream/bytes.ts";
import { ignore } from "../stream/feed.ts";
import { Helper } from "../stream/worker.ts";
import { CHUNK_SIZE } from "../write/chunker.ts";

// A file that fails, or is not of its size, is left to take the ordinary way.
const READ = `({ paths, sizes, total }) => {
  const fs = process.getBuiltinModule("node:fs");
  const bytes = new Uint8Array(total + 1);
  let at = 0;
  const starts = paths.map((path, index) => {
    try {
      const fd = fs.openSync(path, "r");
      try {
        if (fs.readSync(fd, bytes, at, sizes[index] + 1, null) !== sizes[index]) return -1;
      } finally {
        fs.closeSync(fd);
      }
      return (at += sizes[index]) - sizes[index];
    } catch {
      return -1;
    }
  });
  return { starts, bytes };
}`;

/** Fewer files than this would not repay the start of a worker. */
const LARGE = 3000;
const BATCH = 96;
const MAX_AHEAD = 4;

/** Something found on disk, and its content if that has been read already. */
export interface Found {
  full: string;
  /** Of a regular file; `undefined` for anything else. */
  size: number | undefined;
  bytes?: Bytes;
}

/** What was found, and the buffer that its contents share. */
interface Batch<T> {
  found: T[];
  bytes?: Bytes;
}

type Reading = Helper<object, { starts: number[]; bytes: Bytes }>;

/**
 * Passes on what a walk finds. Once `consumed` says that many files have been
 * read, the walk runs ahead, and a second core reads the small ones meanwhile.
 * Their bytes last until the next batch is asked for.
 */
export async function* prefetch<T extends Found>(
  walk: Iterator<T>,
  consumed: () => number,
): AsyncGenerator<T[]> {
  const helper: Reading = new Helper(READ);
  const queue: Promise<Batch<T>>[] = [];
  try {
    for (let isDone = false; !isDone || queue.length > 0;) {
      const isHelped = !isDone && consumed() >= LARGE &&
        helper.hasRoom(Infinity);
      const found: T[] = [];
      while (!isDone && found.length < (isHelped ? BATCH : 1)) {
        const step = walk.next();
        if (step.done) isDone = true;
        else found.push(step.value);
      }
      const batch = isHelped ? read(helper, found) : Promise.resolve({ found });
      batch.catch(ignore);
      queue.push(batch);
      while (queue.length > (isHelped ? MAX_AHEAD : 0)) {
        const { found, bytes } = await queue.shift()!;
        yield found;
        if (bytes) free(bytes);
      }
    }
  } finally {
    helper.close();
  }
}

async function read<T extends Found>(
  helper: Reading,
  found: T[],
): Promise<Batch<T>> {
  const small = found.filter(({ size }) =>
    size !== undefined && size < CHUNK_SIZE
  );
  const paths = small.map(({ full }) => full);
  const sizes = small.map(({ size }) => size!);
  const total = sizes.reduce((sum, size) => sum + size, 0);
  const { starts, bytes } = await helper.run({ paths, sizes, total });
  starts.forEach((at, i) => {
    if (at >= 0) small[i].bytes = bytes.subarray(at, at + sizes[i]);
  });
  return { found, bytes };
}
