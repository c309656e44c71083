// Batches of small files and hard links for the worker thread to create. The
// files' content is in shared memory.

import type * as NodeFs from "node:fs";
import type { TarMetadata } from "../../../codec/header.ts";
import { SMALL_BODY } from "../../stream/body.ts";
import type { Borrowed } from "../../stream/bytes.ts";
import { fileTime, type Handle } from "../system/native.ts";
import type { Policy } from "./policy.ts";
import { secondsOf } from "./stamp.ts";

/**
 * A batch is full once it reaches this number of items or bytes. Its buffer is
 * larger by the size of one small file, so the last file always fits.
 */
const FULL = { items: 128, bytes: 2 ** 19 };

/**
 * The message that is sent to the worker. The arrays have one value for each item, and
 * `owners` has two.
 */
interface Task {
  /** Shared by all the batches of a job: see {@link WorkerState}. */
  state: Int32Array;
  content: Uint8Array;
  paths: string[];
  /** For a file that replaces an old file, the path to rename it to. */
  replaced: (string | undefined)[];
  /**
   * For a file, the offset in `content` where its data ends. For a hard link,
   * the path of its target.
   */
  sources: (number | string)[];
  modes: number[];
  /** The files' times, or `undefined` if times are not restored. */
  times: (number | Date)[] | undefined;
  /** The files' owners and groups, or `undefined` if they are not restored. */
  owners: number[] | undefined;
  setsModes: boolean;
}

/**
 * Creates the files and links of a batch. After a failure it creates nothing
 * more, in this or any later batch. This function's source text is sent to the
 * worker thread, so it cannot refer to anything else in this file.
 */
export function createItems(task: Task): void {
  const [DONE, IS_STOPPED] = [0, 1];
  const { state, content, paths, sources, modes, times, owners, setsModes } =
    task;
  const { Deno } = globalThis as unknown as WorkerGlobals;
  // Deno's own calls are faster, but cannot set an owner or a mode on an open file.
  const fs = Deno && !owners && !setsModes
    ? undefined
    : (globalThis as unknown as WorkerGlobals).process.getBuiltinModule(
      "node:fs",
    );
  const now = Math.floor(Date.now() / 1000);
  /** The file that has been created and is not complete. */
  let unfinished: string | undefined;

  const writeByDeno = (i: number, start: number, end: number): void => {
    const file = Deno!.openSync(paths[i], {
      write: true,
      createNew: true,
      mode: modes[i],
    });
    unfinished = paths[i];
    try {
      for (let at = start; at < end;) {
        at += file.writeSync(content.subarray(at, end));
      }
      if (times) file.utimeSync(now, times[i]);
    } finally {
      file.close();
    }
  };
  const writeByNode = (i: number, start: number, end: number): void => {
    const fd = fs!.openSync(paths[i], "wx", modes[i]);
    unfinished = paths[i];
    try {
      for (let at = start; at < end;) {
        at += fs!.writeSync(fd, content, at, end - at);
      }
      if (owners) fs!.fchownSync(fd, owners[2 * i], owners[2 * i + 1]);
      // As on the main thread, only Deno's own call sets a Date exactly.
      if (typeof times?.[i] === "object") {
        Deno!.utimeSync(paths[i], now, times[i]);
      } else if (times) fs!.futimesSync(fd, now, times[i]);
      if (setsModes) fs!.fchmodSync(fd, modes[i]);
    } finally {
      fs!.closeSync(fd);
    }
  };

  try {
    for (
      let i = 0, start = 0;
      i < paths.length && !Atomics.load(state, IS_STOPPED);
      i++
    ) {
      const source = sources[i];
      if (typeof source === "string") (Deno ?? fs!).linkSync(source, paths[i]);
      else {
        (fs ? writeByNode : writeByDeno)(i, start, source);
        start = source;
      }
      const final = task.replaced[i];
      if (final !== undefined) (Deno ?? fs!).renameSync(paths[i], final);
      unfinished = undefined;
      Atomics.add(state, DONE, 1);
    }
  } catch {
    // The main thread tries that item again, and reports the error.
    Atomics.store(state, IS_STOPPED, 1);
    if (unfinished) (fs?.unlinkSync ?? Deno!.removeSync)(unfinished);
  }
}

interface WorkerGlobals {
  Deno?: {
    openSync(path: string, options: object): Handle;
    linkSync(source: string, path: string): void;
    renameSync(from: string, to: string): void;
    removeSync(path: string): void;
    utimeSync(path: string, atime: number, mtime: number | Date): void;
  };
  process: { getBuiltinModule(name: "node:fs"): typeof NodeFs };
}

/**
 * The worker's progress, in shared memory. The meaning of each index in `words`
 * must match the constants in {@link createItems}.
 */
export class WorkerState {
  readonly words = new Int32Array(new SharedArrayBuffer(8));

  /** How many items the worker has finished. */
  get done(): number {
    return Atomics.load(this.words, 0);
  }

  /** Whether the worker has failed or has been told to stop. */
  get isStopped(): boolean {
    return Atomics.load(this.words, 1) === 1;
  }

  /** Makes the worker stop before its next item. */
  stop(): void {
    Atomics.store(this.words, 1, 1);
  }
}

/**
 * Collects files and links on the main thread, for {@link createItems} to
 * create on the worker.
 */
export class Batch {
  readonly task: Task;
  #size = 0;

  /** Pass the buffer of a finished batch as `content` to reuse it. */
  constructor(state: WorkerState, policy: Policy, content?: Uint8Array) {
    this.task = {
      state: state.words,
      content: content ??
        new Uint8Array(new SharedArrayBuffer(FULL.bytes + SMALL_BODY)),
      paths: [],
      replaced: [],
      sources: [],
      modes: [],
      times: policy.preserveTimes === false ? undefined : [],
      owners: policy.preserveOwners ? [] : undefined,
      setsModes: Boolean(policy.preserveModes),
    };
  }

  get isFull(): boolean {
    return this.task.paths.length >= FULL.items || this.#size >= FULL.bytes;
  }

  /**
   * Adds a file, which is renamed to `replaced` if that is given. Returns the
   * offset of its data in `task.content`.
   */
  addFile(
    path: string,
    header: TarMetadata,
    bytes: Borrowed,
    replaced: string | undefined,
  ): number {
    const start = this.#size;
    this.task.content.set(bytes, start);
    this.#size += bytes.length;
    this.#add(path, this.#size, header);
    this.task.replaced.push(replaced);
    return start;
  }

  addLink(path: string, header: TarMetadata, source: string): void {
    this.#add(path, source, header);
    this.task.replaced.push(undefined);
  }

  #add(path: string, source: number | string, header: TarMetadata): void {
    const { paths, sources, modes, times, owners } = this.task;
    paths.push(path);
    sources.push(source);
    modes.push(header.mode);
    times?.push(fileTime(secondsOf(header)));
    owners?.push(header.uid, header.gid);
  }
}
