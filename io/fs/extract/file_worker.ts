// Shares the creation of small files and hard links with a worker thread, once a job
// has had many of them. The result must be the same as without the worker:
//
// - Every decision stays on this thread.
// - The worker gets only names that are new, in directories that this job made.
// - Before an entry touches a name that the worker may have, the worker is drained.
// - Events and warnings wait in a queue, and reach the user in the archive's order.
// - If the worker fails, this thread does the rest, and meets the error itself.

import { type Deferred, deferred } from "../../runtime/deferred.ts";
import { IS_WINDOWS, probe } from "../../runtime/host.ts";
import { after, SILENCE_LIMIT_MS } from "../../runtime/timers.ts";
import { TaskWorker } from "../../runtime/worker.ts";
import { MAX_NAME } from "../../select/disk_name.ts";
import type { Borrowed } from "../../stream/bytes.ts";
import { quietly } from "../system/calls.ts";
import { diskWorker } from "../system/disk_worker.ts";
import { Batch, createItems, WorkerState } from "./batch.ts";
import { attempt, type Job } from "./job.ts";
import { foldName, type Target } from "./record.ts";
import { isPlain } from "./stamp.ts";
import * as system from "../system/calls.ts";

/** A job with fewer files than this is faster without a worker. */
const WORTH_FILES = 2000;
/**
 * After this many files, the total number is estimated from the share of the source
 * that has been read.
 */
const SAMPLE_FILES = 256;
const MAX_BATCHES = 3;
/** The worker is drained if this many reports are waiting for it. */
const MAX_QUEUE = 2 ** 13;
/** A batch that is not full is sent after this long at most, since the source may have stalled. */
const FLUSH_MS = 10;
/** The smallest PATH_MAX of any system, in bytes. A UTF-16 unit takes up to three bytes. */
const MAX_PATH = 1024;

/** A file or a link that the worker has been given. */
interface Errand {
  target: Target;
  /** The file's number in the link model. */
  file: number;
  /** How many errands came before it. */
  number: number;
  report(): void;
  /** Does the work on this thread. */
  redo(): Promise<void> | void;
}

/** A batch that the worker has not finished. */
interface Pending {
  batch: Batch;
  /** How many errands there have been, up to the batch's last. */
  end: number;
  /** Resolves once the batch has been sent and answered. `false` means that the worker crashed. */
  reply: Deferred<boolean>;
}

/** One extraction's use of a second core. */
export class FileWorker {
  readonly #job: Job;
  readonly #thread: TaskWorker<Batch["task"], void>;
  /** The worker's progress. It is `undefined` while no worker is in use. */
  #state: WorkerState | undefined;
  /** Whether the worker may still be started. */
  #mayStart: boolean;
  /** How many files and links the worker could have had so far. */
  #offered = 0;
  /** The number of the current entry, if the worker's pending files cannot affect it. */
  #independent: number | undefined;
  #given = 0;
  readonly #pending: Pending[] = [];
  /** The last pending batch, if it has not been sent. */
  #open: Pending | undefined;
  #cancelFlush: (() => void) | undefined;
  readonly #spareMemory: Uint8Array[] = [];
  /** The errands and the reports that wait for them, in the archive's order. */
  #queue: (Errand | (() => void))[] = [];
  /** The number of the latest errand for each file that is in the queue. */
  readonly #files = new Map<number, number>();
  /**
   * The folded names of the directories that the worker writes into. On disk they may
   * still look empty.
   */
  readonly #parents = new Set<string>();
  #lastParent = "";

  constructor(job: Job) {
    const { policy, destination } = job;
    this.#job = job;
    this.#thread = new TaskWorker(
      createItems,
      (code) => diskWorker(code, destination.root),
    );
    this.#mayStart =
      !(policy.xattrs || policy.acls || policy.fsync || IS_WINDOWS);
  }

  get isRunning(): boolean {
    return this.#state !== undefined;
  }

  /** Call this before anything is done for an entry. It returns a promise if the entry must wait. */
  admit(target: Target): Promise<void> | undefined {
    this.#independent = undefined;
    if (!this.#state) return undefined;
    this.#collect();
    const mayGoOn = !this.#state.isStopped && this.#queue.length < MAX_QUEUE &&
      this.#isIndependent(target);
    if (!mayGoOn) return this.drain();
    this.#independent = target.entry;
  }

  #isIndependent({ path, header }: Target): boolean {
    const { destination, record } = this.#job;
    // A Windows short name, such as `PROGRA~1`, may be an alias of any other name.
    if (record.hasSimilar(path) || /~\d/.test(path)) return false;
    const mayReplaceDirectory = header.type !== "directory" &&
      (destination.knows(path) ||
        this.#parents.size > 0 && this.#parents.has(foldName(path)));
    return !mayReplaceDirectory &&
      !destination.unknownAbove(path).some((directory) =>
        record.hasSimilar(directory)
      );
  }

  /** Offers the admitted entry, which is a small file. Returns whether the worker will write it. */
  takeFile(
    target: Target,
    bytes: Borrowed,
    redo: (bytes: Borrowed) => void,
  ): boolean {
    const { destination, log } = this.#job;
    const { path, header, entry } = target;
    const batch = isPlain(header) && this.#batchFor(target, MAX_BATCHES);
    if (!batch) return false;
    const start = batch.addFile(destination.full(path), header, bytes);
    const [{ length }, { position }] = [bytes, log];
    const report = (): void => {
      log.emit("file-start", header, 0, position);
      if (length > 0) log.emit("file-progress", header, length, position);
      log.count("files");
      log.emit("file-end", header, 0, position);
    };
    this.#enqueue(
      target,
      entry,
      report,
      () => redo(batch.task.content.slice(start, start + length)),
    );
    return true;
  }

  /** Offers the admitted entry, which is a hard link to the regular file at `source`. */
  takeLink(
    target: Target,
    file: number,
    source: string,
    redo: () => Promise<void>,
  ): boolean {
    const { destination, log } = this.#job;
    // Only the worker can link to a file that it has not written yet.
    const batch = this.#batchFor(
      target,
      this.has(file) ? 2 * MAX_BATCHES : MAX_BATCHES,
    );
    if (!batch) return false;
    batch.addLink(
      destination.full(target.path),
      target.header,
      destination.full(source),
    );
    const { position } = log;
    this.#enqueue(target, file, () => log.link(target.header, position), redo);
    return true;
  }

  /** Whether the worker has yet to create this file, or a link to it. */
  has(file: number): boolean {
    const number = this.#files.get(file);
    return number !== undefined && number >= this.#state!.done;
  }

  /** Waits for the source. Meanwhile it reports the files that the worker finishes. */
  async whileWaiting<T>(next: Promise<T>): Promise<T> {
    while (this.#pending.length > 0 && !this.#state!.isStopped) {
      const reply = this.#pending[0].reply.promise;
      if (await Promise.race([next.then(() => "next"), reply]) === "next") {
        break;
      }
      this.#collect();
    }
    return await next;
  }

  /** Waits until the worker has finished everything that it was given. */
  drain(): Promise<void> | undefined {
    if (!this.#state) return undefined;
    this.#send();
    return this.#pending.length > 0 || this.#state.isStopped
      ? this.#finish(this.#state)
      : undefined;
  }

  /** Call this after a last {@link drain}. */
  close(): void {
    this.#cancelFlush?.();
    this.#thread.stop();
  }

  /** The batch that an entry may join, if the worker can take the entry and has time. */
  #batchFor(target: Target, maxBatches: number): Batch | undefined {
    const { destination, policy } = this.#job;
    const parent = destination.parentOf(target.path);
    if (!destination.hasMade(parent)) return undefined;
    this.#offered++;
    if (this.#mayStart && this.#expectedFiles() >= WORTH_FILES) {
      this.#mayStart = false;
      this.#state = probe(() => new WorkerState());
    }
    if (!this.#state) return undefined;
    this.#thread.start();
    const fits = destination.root.length + target.path.length < MAX_PATH / 3 &&
      target.path.length - parent.length < MAX_NAME / 3;
    if (target.entry !== this.#independent || !fits) return undefined;
    if (!this.#open && this.#thread.hasRoom(maxBatches)) {
      const batch = new Batch(this.#state, policy, this.#spareMemory.pop());
      this.#open = { batch, end: 0, reply: deferred() };
      this.#pending.push(this.#open);
      this.#cancelFlush ??= after(FLUSH_MS, () => {
        this.#cancelFlush = undefined;
        this.#send();
      });
    }
    return this.#open?.batch;
  }

  /** A source of unknown size is taken to be large. */
  #expectedFiles(): number {
    const { source } = this.#job.log;
    if (this.#offered < SAMPLE_FILES) return this.#offered;
    if (source?.supply.size === undefined) return Infinity;
    return this.#offered * source.supply.size / source.position;
  }

  #enqueue(
    target: Target,
    file: number,
    report: Errand["report"],
    redo: Errand["redo"],
  ): void {
    const { destination, record, log } = this.#job;
    const parent = destination.parentOf(target.path);
    if (parent !== this.#lastParent && !record.hasSimilar(parent)) {
      this.#parents.add(foldName(parent));
    }
    this.#lastParent = parent;
    record.place(target, "regular");
    this.#files.set(file, this.#given);
    this.#queue.push({ target, file, number: this.#given, report, redo });
    log.postpone = this.#postpone;
    this.#given++;
    this.#open!.end = this.#given;
    if (this.#open!.batch.isFull) this.#send();
  }

  readonly #postpone = (report: () => void): void => {
    this.#queue.push(report);
    this.#collect();
  };

  #send(): void {
    const [open, state] = [this.#open, this.#state];
    if (!open) return;
    this.#open = undefined;
    // The worker may have ended while the source was slow.
    this.#thread.start();
    this.#thread.run(open.batch.task).then(
      () => open.reply.resolve(true),
      () => {
        state!.stop();
        open.reply.resolve(false);
      },
    );
  }

  /** Runs the reports that no longer wait for the worker. */
  #collect(): void {
    const { done } = this.#state!;
    while (this.#pending[0]?.end <= done && this.#pending[0] !== this.#open) {
      this.#spareMemory.push(this.#pending.shift()!.batch.task.content);
    }
    const isWaiting = (step: Errand | (() => void)): boolean =>
      typeof step !== "function" && step.number >= done;
    if (this.#queue.length === 0 || isWaiting(this.#queue[0])) return;
    const { log } = this.#job;
    log.postpone = undefined;
    try {
      while (this.#queue.length > 0 && !isWaiting(this.#queue[0])) {
        this.#report(this.#queue.shift()!);
      }
    } catch (error) {
      // A callback has thrown, which ends the job.
      this.#queue = [];
      this.#state!.stop();
      throw error;
    }
    if (this.#queue.length > 0) log.postpone = this.#postpone;
  }

  #report(step: Errand | (() => void)): void {
    if (typeof step === "function") return step();
    if (this.#files.get(step.file) === step.number) {
      this.#files.delete(step.file);
    }
    step.report();
  }

  async #finish(state: WorkerState): Promise<void> {
    let isAlive = true;
    for (const { reply } of this.#pending) {
      isAlive &&= await answered(reply.promise, state);
    }
    if (!isAlive) state.stop();
    // The count is read only once, since a worker that seems dead may still finish one
    // more file.
    const { done } = state;
    if (!state.isStopped) return this.#collect();
    const queue = this.#queue.splice(0);
    this.#giveUp();
    for (const step of queue) {
      if (typeof step === "function" || step.number < done) {
        this.#report(step);
        continue;
      }
      const { destination } = this.#job;
      // A worker that died has not removed the file that it was writing.
      if (!isAlive && step.number === done) {
        quietly(() => system.unlink(destination.full(step.target.path)));
      }
      await attempt(this.#job, step.target, step.redo);
    }
  }

  #giveUp(): void {
    this.close();
    this.#state = undefined;
    this.#pending.length = 0;
    this.#files.clear();
    this.#job.log.postpone = undefined;
  }
}

/** Waits for a reply. Resolves to `false` if the worker has crashed, or has stopped making progress. */
async function answered(
  reply: Promise<boolean>,
  state: WorkerState,
): Promise<boolean> {
  while (true) {
    const { done } = state;
    const silence = deferred<"silent">();
    const cancel = after(SILENCE_LIMIT_MS, () => silence.resolve("silent"));
    const outcome = await Promise.race([reply, silence.promise]);
    cancel();
    if (outcome !== "silent") return outcome;
    if (state.done === done) return false;
  }
}
