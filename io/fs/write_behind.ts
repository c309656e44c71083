import type { TarMetadata } from "../../codec/header.ts";
import type { Bytes } from "../stream/bytes.ts";
import { ignore } from "../stream/feed.ts";
import { Helper } from "../stream/worker.ts";
import { ancestors, parentOf } from "./extract/destination.ts";
import { type Extraction, secondsOf } from "./extract/job.ts";
import { isGranted } from "./system.ts";

// It only ever creates: "wx" neither follows a link nor replaces anything. A
// file that fails is removed and handed back, to take the ordinary way.
const WRITE = `({ root, list, bytes }) => {
  const fs = process.getBuiltinModule("node:fs");
  const now = Date.now() / 1000;
  const failed = [];
  JSON.parse(list).forEach(([path, mode, seconds, start, size], index) => {
    let fd;
    try {
      fd = fs.openSync(root + path, "wx", mode);
      try {
        if (fs.writeSync(fd, bytes, start, size) < size) throw new Error();
        fs.futimesSync(fd, now, seconds);
      } finally {
        fs.closeSync(fd);
      }
    } catch {
      failed.push(index);
      if (fd !== undefined) fs.unlinkSync(root + path);
    }
  });
  return { failed, bytes };
}`;

/** With fewer files to come, a worker would not repay its start. */
const LARGE = 6000;
/** How many files it takes to guess that number. */
const SAMPLE = 200;
const BATCH = { files: 160, bytes: 2 ** 19 };

interface Queued {
  path: string;
  /** The path in a form that its aliases share. */
  key: string;
  entry: TarMetadata;
  start: number;
  size: number;
}

/** Files, and their bodies back to back. */
interface Batch {
  files: Queued[];
  bytes: Bytes;
  used: number;
}

/** Writes one small file, here and now. */
type Write = (path: string, entry: TarMetadata, bytes: Bytes) => void;

/**
 * Shares the small files of a large extraction with a second core. Their paths
 * have passed every check, and whatever could depend on one waits for it.
 */
export class WriteBehind {
  /** How much of the archive has been read, from 0 to 1. */
  share = (): number => 1;

  readonly #job: Extraction;
  readonly #write: Write;
  readonly #helper = new Helper<object, { failed: number[]; bytes: Bytes }>(
    WRITE,
  );
  readonly #isAllowed: boolean;
  #seen = 0;
  #isLarge = false;
  #filling: Batch | undefined;
  readonly #sent = new Set<Promise<void>>();
  /** What the worker did not write. */
  readonly #returned: Batch[] = [];
  readonly #spare: Bytes[] = [];
  /** The keys of the files that are not on the disk yet. */
  readonly #unwritten = new Set<string>();

  constructor(job: Extraction, write: Write) {
    this.#job = job;
    this.#write = write;
    // The worker reports no steps, and sets neither owners nor modes.
    const { onProgress, preserveModes, preserveOwners } = job.options;
    this.#isAllowed = !onProgress && !preserveModes && !preserveOwners &&
      isGranted("write", job.destination.root);
  }

  /** Takes a file off the caller's hands, if the worker has time for it. */
  take(path: string, entry: TarMetadata, body: Bytes): boolean {
    if (!this.#isAllowed || ++this.#seen < SAMPLE) return false;
    this.#isLarge ||= this.#seen / this.share() - this.#seen >= LARGE;
    if (!this.#isLarge) return false;
    if (!this.#filling && !this.#helper.hasRoom(2)) return false;
    // It takes only what is sure to be new, so that little can fail behind our back.
    const { destination } = this.#job;
    if (!destination.hasMade(parentOf(path)) || destination.hasMade(path)) {
      return false;
    }
    // Deno cannot set a time before 1970 on an open file.
    if (entry.mtime.getTime() < 0) return false;
    const batch = this.#filling ??= {
      files: [],
      bytes: this.#spare.pop() ?? new Uint8Array(2 * BATCH.bytes),
      used: 0,
    };
    const key = folded(path);
    batch.files.push({
      path,
      key,
      entry,
      start: batch.used,
      size: body.length,
    });
    batch.bytes.set(body, batch.used);
    batch.used += body.length;
    this.#unwritten.add(key);
    if (batch.used > BATCH.bytes || batch.files.length === BATCH.files) {
      this.#send(batch);
    }
    return true;
  }

  /** Whether an entry must wait for {@link settle}. */
  isInTheWay(path: string, { type }: TarMetadata): boolean {
    if (this.#unwritten.size === 0) return false;
    const { destination } = this.#job;
    if (this.#returned.length > 0) return true;
    // A link may name a file or change where it goes; a file may oust a directory.
    if (
      type !== "directory" && (type !== "file" || destination.hasMade(path))
    ) return true;
    const key = folded(path);
    if (this.#unwritten.has(key)) return true;
    return !destination.hasMade(parentOf(path)) &&
      [...ancestors(key)].some((above) => this.#unwritten.has(above));
  }

  /** Waits until every file that was taken is on the disk, or has failed. */
  async settle(): Promise<void> {
    await Promise.all(this.#sent);
    const batches = [...this.#returned.splice(0), this.#filling ?? []].flat();
    this.#filling = undefined;
    this.#unwritten.clear();
    for (const { files, bytes } of batches) {
      for (const { path, entry, start, size } of files) {
        try {
          this.#write(path, entry, bytes.subarray(start, start + size));
        } catch (error) {
          this.#job.fail(path, error);
        }
      }
      this.#spare.push(bytes);
    }
  }

  /** Lets the worker finish what it has begun, so that no file is left partial. */
  async close(): Promise<void> {
    await Promise.allSettled(this.#sent);
    this.#helper.close();
  }

  #send(batch: Batch): void {
    this.#filling = undefined;
    // The worker may have gone while the source was slow.
    if (!this.#helper.hasRoom(Infinity)) return void this.#returned.push(batch);
    const { files, bytes } = batch;
    // JSON crosses to a worker several times as fast as the same arrays do.
    const list = JSON.stringify(files.map(({ path, entry, start, size }) => [
      path,
      entry.mode & 0o777,
      secondsOf(entry),
      start,
      size,
    ]));
    const root = `${this.#job.destination.root}/`;
    const sent = this.#helper.run({ root, list, bytes }, [bytes.buffer])
      .then(({ failed, bytes }) => {
        this.#sent.delete(sent);
        this.#receive({ ...batch, bytes }, failed);
      });
    sent.catch(ignore);
    this.#sent.add(sent);
  }

  #receive(batch: Batch, failed: number[]): void {
    for (const [index, { key, size }] of batch.files.entries()) {
      if (failed.includes(index)) continue;
      this.#unwritten.delete(key);
      this.#job.report.files++;
      this.#job.progress.bytes += size;
    }
    const files = failed.map((index) => batch.files[index]);
    if (files.length > 0) this.#returned.push({ ...batch, files });
    else this.#spare.push(batch.bytes);
  }
}

function folded(path: string): string {
  return path.normalize().toLowerCase();
}
