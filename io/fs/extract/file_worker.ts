// Moves some of the work of creating small files and hard links to a worker
// thread, if a job has many of them. The result must be the same as without the
// worker:
//
// - The main thread makes every decision.
// - The worker gets new paths in directories that this job created, and regular
//   files that the main thread has decided to replace.
// - Before an entry touches a path that the worker may be writing, we wait for
//   the worker to finish (`drain`).
// - Events and warnings are queued, and reach the user in the archive's order.
// - If the worker fails, the main thread redoes the remaining items, and
//   reports any error that it gets itself.

import { type Deferred, deferred } from "../../runtime/deferred.ts";
import { IS_WINDOWS, probe } from "../../runtime/host.ts";
import { after, SILENCE_LIMIT_MS } from "../../runtime/timers.ts";
import { TaskWorker } from "../../runtime/worker.ts";
import { MAX_NAME } from "../../select/disk_name.ts";
import type { Borrowed } from "../../stream/bytes.ts";
import { fileType, quietly } from "../system/calls.ts";
import { diskWorker } from "../system/disk_worker.ts";
import type { Stat } from "../system/native.ts";
import { Batch, createItems, WorkerState } from "./batch.ts";
import { attempt, type Job } from "./job.ts";
import { foldName, type Target } from "./record.ts";
import { isPlain } from "./stamp.ts";
import * as system from "../system/calls.ts";

/** A job with fewer files than this is faster without a worker. */
const WORTH_FILES = 2000;
/**
 * After this many files, we estimate the total number of files from the
 * fraction of the source that has been read.
 */
const SAMPLE_FILES = 256;
const MAX_BATCHES = 3;
/**
 * The maximum length of `#queue`. At this length, we wait for the worker to
 * finish.
 */
const MAX_QUEUE = 2 ** 13;
/**
 * The maximum delay before a partly filled batch is sent. Without it, a stalled
 * source would delay the batch's files.
 */
const FLUSH_MS = 10;
/**
 * The smallest PATH_MAX of any system, in bytes. String lengths are compared
 * with a third of it, since one UTF-16 unit needs up to three bytes of UTF-8.
 */
const MAX_PATH = 1024;

/** A file or a link that the worker has been given. */
interface Errand {
  target: Target;
  /** The full path that the worker creates. It is temporary if an old file is replaced. */
  created: string;
  /** The file's number in the link model. */
  file: number;
  /** The index of this item among all items given to the worker. */
  number: number;
  report(): void;
  /** Creates the file or link on the main thread, if the worker has failed. */
  redo(): Promise<void> | void;
}

/** A batch that the worker has not finished. */
interface Pending {
  batch: Batch;
  /**
   * The total number of items given to the worker, up to and including this
   * batch.
   */
  end: number;
  /**
   * Resolves to `true` when the worker has replied to this batch, or to `false`
   * if the worker crashed.
   */
  reply: Deferred<boolean>;
}

/** Manages the worker thread of one extraction. */
export class FileWorker {
  readonly #job: Job;
  readonly #thread: TaskWorker<Batch["task"], void>;
  /** The worker's progress. It is `undefined` while no worker is in use. */
  #state: WorkerState | undefined;
  /** Whether the worker may still be started. */
  #mayStart: boolean;
  /**
   * How many files and links have been offered to the worker so far, whether or
   * not it took them. Only those that suit the worker count.
   */
  #offered = 0;
  /**
   * The current entry's number, if `admit` found that it cannot conflict with
   * the worker's unfinished files. Otherwise `undefined`.
   */
  #independent: number | undefined;
  #given = 0;
  readonly #pending: Pending[] = [];
  /** The last pending batch, if it has not been sent. */
  #open: Pending | undefined;
  #cancelFlush: (() => void) | undefined;
  readonly #spareMemory: Uint8Array[] = [];
  /**
   * The items given to the worker, and the user callbacks that are delayed
   * until those items are done, in the archive's order.
   */
  #queue: (Errand | (() => void))[] = [];
  /**
   * Maps a file's entry number to the `number` of the last queued item that
   * creates the file or a link to it.
   */
  readonly #files = new Map<number, number>();
  /**
   * The directories that the worker writes into, normalized with `foldName`.
   * They may still be empty on disk, so a later entry could wrongly replace
   * one.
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

  /**
   * Call this before processing each entry. If the entry must wait for the
   * worker to finish, it returns a promise to await.
   */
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
    // A directory entry may change the mode of an old directory, and any other
    // entry may replace a directory.
    const mayChangeDirectory = header.type === "directory"
      ? !destination.hasMade(path) && this.#writesInto(path)
      : destination.knows(path) || this.#writesInto(path);
    return !mayChangeDirectory &&
      !destination.unknownAbove(path).some((directory) =>
        record.hasSimilar(directory)
      );
  }

  #writesInto(directory: string): boolean {
    return this.#parents.size > 0 && this.#parents.has(foldName(directory));
  }

  /**
   * Offers a small file to the worker. Call `admit` for the entry first. `old`
   * is what the file replaces, if the caller has found anything at its path.
   * Returns `false` if the caller must write the file itself.
   */
  takeFile(
    target: Target,
    bytes: Borrowed,
    old: Stat | undefined,
    redo: (bytes: Borrowed) => void,
  ): boolean {
    const { destination, log } = this.#job;
    const { path, header, entry } = target;
    const isSuitable = isPlain(header) &&
      (old ? fileType(old) === "file" : this.#isInNewDirectory(target));
    const batch = isSuitable && this.#batchFor(target, MAX_BATCHES);
    if (!batch) return false;
    const full = destination.full(path);
    const created = old ? destination.beside(path) : full;
    const start = batch.addFile(created, header, bytes, old && full);
    const [{ length }, { position }] = [bytes, log];
    const report = (): void => {
      log.emit("file-start", header, 0, position);
      if (length > 0) log.emit("file-progress", header, length, position);
      log.count("files");
      log.emit("file-end", header, 0, position);
    };
    this.#enqueue({
      target,
      created,
      file: entry,
      number: this.#given,
      report,
      redo: () => redo(batch.task.content.slice(start, start + length)),
    });
    return true;
  }

  /**
   * Offers the worker a hard link to the regular file at `source`. Call `admit`
   * for the entry first. Returns `false` if the caller must create the link
   * itself.
   */
  takeLink(
    target: Target,
    file: number,
    source: string,
    redo: () => Promise<void>,
  ): boolean {
    const { destination, log } = this.#job;
    if (!this.#isInNewDirectory(target)) return false;
    // If the worker has not written the target yet, the main thread would have
    // to wait for it. So allow twice as many pending batches in that case.
    const batch = this.#batchFor(
      target,
      this.has(file) ? 2 * MAX_BATCHES : MAX_BATCHES,
    );
    if (!batch) return false;
    const created = destination.full(target.path);
    batch.addLink(created, target.header, destination.full(source));
    const { position } = log;
    const report = (): void => log.link(target.header, position);
    this.#enqueue({ target, created, file, number: this.#given, report, redo });
    return true;
  }

  #isInNewDirectory({ path }: Target): boolean {
    const { destination } = this.#job;
    return destination.hasMade(destination.parentOf(path));
  }

  /** Whether the worker has yet to create this file, or a link to it. */
  has(file: number): boolean {
    const number = this.#files.get(file);
    return number !== undefined && number >= this.#state!.done;
  }

  /**
   * Awaits `next`, a pending read of the source. Meanwhile, reports the files
   * that the worker finishes.
   */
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
    // Nothing more is accepted until the next `admit`. After the last drain,
    // nobody would wait for it.
    this.#independent = undefined;
    if (!this.#state) return undefined;
    this.#send();
    return this.#pending.length > 0 || this.#state.isStopped
      ? this.#finish(this.#state)
      : undefined;
  }

  /** Tells the worker to start no further item, because the job was aborted. */
  interrupt(): void {
    this.#state?.stop();
  }

  /** Stops the worker. Call {@link drain} first. */
  close(): void {
    this.#cancelFlush?.();
    this.#thread.stop();
  }

  /**
   * Returns the batch to add an entry to, and starts the worker if that is
   * worthwhile. Returns `undefined` if the entry is not suitable for the
   * worker, or if the worker is not ready or is too busy.
   */
  #batchFor(target: Target, maxBatches: number): Batch | undefined {
    const { destination, policy } = this.#job;
    const parent = destination.parentOf(target.path);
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

  /**
   * Estimates the job's total number of files. A source of unknown size is
   * assumed to be large.
   */
  #expectedFiles(): number {
    const { source } = this.#job.log;
    if (this.#offered < SAMPLE_FILES) return this.#offered;
    if (source?.supply.size === undefined) return Infinity;
    return this.#offered * source.supply.size / source.position;
  }

  #enqueue(errand: Errand): void {
    const { target, file } = errand;
    const { destination, record, log } = this.#job;
    const parent = destination.parentOf(target.path);
    if (parent !== this.#lastParent && !record.hasSimilar(parent)) {
      this.#parents.add(foldName(parent));
    }
    this.#lastParent = parent;
    record.place(target, "regular");
    this.#files.set(file, this.#given);
    this.#queue.push(errand);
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
    // Restart the worker if needed. It exits when idle, which can happen if the
    // source is slow.
    this.#thread.start();
    this.#thread.run(open.batch.task).then(
      () => open.reply.resolve(true),
      () => {
        state!.stop();
        open.reply.resolve(false);
      },
    );
  }

  /**
   * Runs the queued callbacks, up to the first item that the worker has not
   * finished. Also recycles the buffers of finished batches.
   */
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
      // A worker that crashed may have left a partial file, so remove it before
      // we retry.
      if (!isAlive && step.number === done) {
        quietly(() => system.unlink(step.created));
      }
      this.#job.policy.signal?.throwIfAborted();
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
