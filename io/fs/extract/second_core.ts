// Shares the writing of small files with a worker, once a job has shown itself
// large and slow enough. Every decision stays on this thread, and order must not
// show. So the worker gets only names that are new, in directories that this job
// made; all that it has is finished before anything else touches such a name;
// and whatever it fails to do is done here.

import type { TarMetadata } from "../../../codec/header.ts";
import { ancestors } from "../../../codec/path.ts";
import { ignore } from "../../runtime/abort.ts";
import { IS_WINDOWS } from "../../runtime/host.ts";
import { after } from "../../runtime/timers.ts";
import { TaskWorker } from "../../runtime/worker.ts";
import { MAX_NAME } from "../../select/disk_name.ts";
import type { ByteReader } from "../../stream/byte_reader.ts";
import type { Borrowed } from "../../stream/bytes.ts";
import { Batch, createFiles, spawn } from "./batch.ts";
import { writeSmallFile } from "./files.ts";
import type { Job } from "./job.ts";
import { onlyTime } from "./stamp.ts";

/** What a job must be expected to come to, judged by its first files, to repay a worker. */
const WORTH = { files: 2000, ms: 25, sample: 100 };
const MAX_BATCHES = 3;
/** A worker that has finished no file for so long is taken for dead. */
const STALL_MS = 2000;
/** How many names are remembered. A repeat of an older one fails there, and is done here. */
const MAX_SEEN = 2 ** 19;
/** The least that a system takes, in bytes. A UTF-16 unit needs up to three. */
const MAX_PATH = 1024;
/** Short names, and a final dot or space, can stand for other names on FAT. */
const MAY_ALIAS = /~\d|[. ](\/|$)/;

/** A batch, and what it takes to write its files here after all. */
interface Sent {
  batch: Batch;
  files: { path: string; entry: TarMetadata }[];
  reply?: Promise<unknown>;
}

/** One extraction's use of a second core. */
export class SecondCore {
  readonly #job: Job;
  readonly #source: ByteReader | undefined;
  readonly #worker = new TaskWorker(createFiles, spawn);
  /** Hashes of names. A false match only sends a file the plain way. */
  readonly #seen = new Set<number>();
  #open: Sent | undefined;
  readonly #sent: Sent[] = [];
  readonly #spare: Batch[] = [];
  /** The paths so far, until the job looks large: most are not, and are spared the hashing. */
  #early: string[] | undefined = [];
  /** Whether the current entry's name is new, in a directory of this job's. */
  #isNew = false;
  #lastParent = "";
  /** How many files were written here, and how long that took. */
  #count = 0;
  #spentMs = 0;
  #hasFailed = false;

  /** Only a plain job can use one: a listener hears of each file in its turn. */
  static for(job: Job, source?: ByteReader): SecondCore | undefined {
    const { policy } = job;
    const isPlain = !policy.onProgress && !policy.preserveModes &&
      !policy.preserveOwners && !policy.xattrs && !policy.acls && !IS_WINDOWS;
    if (isPlain) return new SecondCore(job, source);
  }

  private constructor(job: Job, source?: ByteReader) {
    this.#job = job;
    this.#source = source;
  }

  /** Sees where each entry goes, and gives a promise if it must wait for the worker. */
  admit(path: string, { type }: TarMetadata): Promise<void> | undefined {
    if (this.#early && this.#isSmall(this.#early, path)) return undefined;
    const { destination } = this.#job;
    const parent = destination.parentOf(path);
    const isFull = this.#seen.size >= MAX_SEEN;
    if (isFull) this.#seen.clear();
    let isNew = !this.#note(path) && !isFull && !MAY_ALIAS.test(path);
    if (parent !== this.#lastParent) {
      this.#lastParent = parent;
      for (const above of ancestors(path)) {
        if (!destination.knows(above) && this.#note(above)) isNew = false;
      }
    }
    const isOurs = destination.hasMade(parent) || !destination.knows(parent);
    this.#isNew = isNew && isOurs && (type === "file" || type === "directory");
    return this.#isNew && !this.#hasFailed ? undefined : this.drain();
  }

  /** Writes the small file that was just admitted, or has the worker do it. */
  write(path: string, entry: TarMetadata, bytes: Borrowed): void {
    const job = this.#job;
    if (this.#early) return writeSmallFile(job, path, entry, bytes);
    const seconds = this.#isNew ? onlyTime(job, entry) : undefined;
    const open = seconds !== undefined && fits(path, job) &&
      (this.#open ??= this.#begin());
    if (!open) {
      const start = performance.now();
      writeSmallFile(job, path, entry, bytes);
      this.#spentMs += performance.now() - start;
      this.#count++;
      return;
    }
    const full = job.destination.full(path);
    open.files.push({ path, entry });
    job.log.emit("file-progress", entry, bytes.length);
    job.log.count("files");
    if (!open.batch.add(full, bytes, entry.mode & 0o777, seconds)) {
      this.#flush();
    }
  }

  /** Before a wait that may be long, sends the files that have been gathered. */
  pause(): void {
    if (this.#source?.supply.tail !== "leave") this.#flush();
  }

  #flush(): void {
    const open = this.#open;
    if (!open) return;
    this.#open = undefined;
    this.#sent.push(open);
    // It may have ended while the source was slow.
    this.#worker.start();
    open.reply = this.#worker.run(open.batch.task).catch(ignore).then(() => {
      this.#hasFailed ||= this.#sent.includes(open) && !open.batch.isWhole;
    });
  }

  /** Finishes all that the worker was given. */
  drain(): Promise<void> | undefined {
    this.#flush();
    this.#reclaim();
    return this.#sent.length > 0 ? this.#finish() : undefined;
  }

  /** Call this after a last {@link drain}. */
  close(): void {
    this.#worker.stop();
  }

  /** How many times over the job is expected to do what it has done. */
  get #scale(): number {
    return this.#source?.supply.size! / this.#source?.position! || 1;
  }

  #isSmall(early: string[], path: string): boolean {
    const { length } = early;
    const isLarge = length >= WORTH.sample &&
      length * this.#scale > WORTH.files;
    if (!isLarge && !this.#job.policy.forcesWorker) return early.push(path) > 0;
    for (const each of early) {
      for (const name of [each, ...ancestors(each)]) this.#note(name);
    }
    this.#early = undefined;
    return false;
  }

  /** Notes a name, and says whether a disk might take it for an earlier one. */
  #note(path: string): boolean {
    return this.#seen.size === this.#seen.add(hashOfFolded(path)).size;
  }

  #begin(): Sent | undefined {
    if (this.#hasFailed || !this.#isWorthIt()) return undefined;
    this.#worker.start();
    if (!this.#worker.hasRoom(MAX_BATCHES) && !this.#job.policy.forcesWorker) {
      return undefined;
    }
    this.#reclaim();
    return { batch: this.#spare.pop() ?? new Batch(), files: [] };
  }

  #isWorthIt(): boolean {
    if (this.#job.policy.forcesWorker) return true;
    return this.#count >= WORTH.sample &&
      this.#spentMs * this.#scale > WORTH.ms;
  }

  #reclaim(): void {
    while (this.#sent[0]?.batch.isWhole) {
      this.#spare.push(this.#sent.shift()!.batch.cleared());
    }
  }

  async #finish(): Promise<void> {
    let isStalled = false;
    for (const { batch, reply } of this.#sent) {
      if (this.#hasFailed) batch.cancel();
      // Even a batch that is cancelled is waited for, lest two threads write one file.
      for (let hasReplied = false; !hasReplied && !isStalled;) {
        const { done } = batch;
        hasReplied = await new Promise<boolean>((resolve) => {
          const cancel = after(STALL_MS, () => resolve(false));
          reply!.then(() => (cancel(), resolve(true)));
        });
        isStalled = !hasReplied && batch.done === done;
      }
      this.#hasFailed ||= isStalled || !batch.isWhole;
    }
    if (!this.#hasFailed) return this.#reclaim();
    const unfinished = this.#sent.splice(0);
    const firsts = unfinished.map(({ batch }) => batch.takeBack());
    this.#worker.stop();
    unfinished.forEach((each, i) => this.#redo(each, firsts[i]));
  }

  /** Writes here what the worker did not, and so meets any error as usual. */
  #redo({ batch, files }: Sent, first: number): void {
    const { policy, log } = this.#job;
    // These came before any abort.
    const job = { ...this.#job, policy: { ...policy, signal: undefined } };
    for (let i = first; i < files.length; i++) {
      const [{ path, entry }, bytes] = [files[i], batch.contentOf(i)];
      log.emit("file-progress", entry, -bytes.length);
      log.count("files", -1);
      try {
        writeSmallFile(job, path, entry, bytes);
      } catch (error) {
        job.omitted.set(path, "failed");
        log.fail(entry.path, error);
      }
    }
  }
}

/** Whether the file is in a directory of this job's, under a name that is sure to fit. */
function fits(path: string, { destination }: Job): boolean {
  const parent = destination.parentOf(path);
  const isShort = destination.root.length + path.length < MAX_PATH / 3 &&
    path.length - parent.length < MAX_NAME / 3;
  return isShort && destination.hasMade(parent);
}

/** A hash that is equal for names that differ only in case or in Unicode form. */
function hashOfFolded(path: string, isFolded = false): number {
  let hash = 0x811c9dc5;
  for (let i = 0; i < path.length; i++) {
    const unit = path.charCodeAt(i);
    if (unit > 0x7f && !isFolded) {
      const folded = path.normalize("NFKD").toLowerCase().toUpperCase();
      return hashOfFolded(folded.replace(/\p{DI}|\p{M}/gu, ""), true);
    }
    hash = Math.imul(hash ^ (unit | 0x20), 0x01000193);
  }
  // V8 keeps 31 bits without a box.
  return (hash ^ hash >>> 15) >> 1;
}
