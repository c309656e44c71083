import type { TarMetadata } from "../../../codec/header.ts";
import { parentOf } from "../../../codec/path.ts";
import { type Body, lengthOf, SMALL_BODY } from "../../stream/body.ts";
import type { Borrowed } from "../../stream/bytes.ts";
import { find, quietly } from "../system/calls.ts";
import { DiskFile, syncDirectory } from "../system/file.ts";
import { FileRuns } from "../system/file_runs.ts";
import { describe } from "../system/metadata.ts";
import type { Stat } from "../system/native.ts";
import type { FileWorker } from "./file_worker.ts";
import type { Job } from "./job.ts";
import type { Target } from "./record.ts";
import { mayReplace } from "./replacing.ts";
import { eachRun, wrongSize } from "./runs.ts";
import { fileMode, stamp } from "./stamp.ts";
import * as system from "../system/calls.ts";

/** Writes the regular files of one extraction. */
export class Files {
  readonly #job: Job;
  readonly #worker: FileWorker;
  /**
   * Whether the previous small file's path already existed. If so, the next one
   * probably exists too, so we call `lstat` first and avoid a failing `open`,
   * which is slow.
   */
  #wasTaken = false;
  /** The last directory in which this thread has replaced a file. */
  #replacedIn: string | undefined;

  constructor(job: Job, worker: FileWorker) {
    this.#job = job;
    this.#worker = worker;
  }

  /** Writes a file. `size` is the size that its body must have, if that is known. */
  add(
    target: Target,
    body: Body,
    size: number | undefined,
  ): Promise<void> | void {
    const { policy, quota } = this.#job;
    quota.checkRoom(target.path, size ?? 0, size ?? 0);
    const isSmall = size !== undefined &&
      size <= Math.min(SMALL_BODY, policy.limits.bufferSize);
    if (!isSmall || body.sparse || policy.fsync) {
      return this.#writeInRuns(target, body, size);
    }
    // Most bodies are small and buffered, and are written without any waiting.
    const bytes = body.readNow();
    if (!bytes) return this.#gather(target, body, size);
    if (bytes.length !== size) {
      throw wrongSize(target.path, size, `${bytes.length}`);
    }
    this.#addSmall(target, bytes);
  }

  /** Extracts a link as a copy of `source`, a file in the destination. */
  async copy(link: Target, source: string): Promise<void> {
    const { destination, attributes, quota } = this.#job;
    const full = destination.full(source);
    const header = describe(link.path, system.lstat(full));
    quota.checkRoom(link.path, header.size, header.size);
    attributes?.read(full, header);
    // The file's mode may deny reading even to its owner. If so, add the read
    // bit while we copy.
    const isClosed = !(header.mode & 0o400);
    if (isClosed) quietly(() => system.chmod(full, header.mode | 0o400));
    let file: DiskFile | undefined;
    try {
      file = new DiskFile(full, "r");
      await this.#writeInRuns(
        link,
        new FileRuns(file, header),
        header.size,
        header,
      );
    } finally {
      file?.close();
      if (isClosed) quietly(() => system.chmod(full, header.mode));
    }
  }

  async #gather(target: Target, body: Body, size: number): Promise<void> {
    const bytes = new Uint8Array(size);
    await eachRun(
      target.path,
      body,
      size,
      this.#job.policy.signal,
      (run, at) => {
        if (typeof run !== "number") bytes.set(run, at);
      },
    );
    this.#addSmall(target, bytes);
  }

  #addSmall(target: Target, bytes: Borrowed): void {
    const { destination, quota } = this.#job;
    quota.addRun(target.path, 0, bytes.length);
    const old = this.#wasTaken
      ? find(destination.full(target.path))
      : undefined;
    this.#wasTaken = old !== undefined;
    if (old && !mayReplace(this.#job, target, old)) return;
    const write = (content: Borrowed): void =>
      this.#writeSmall(target, content, old);
    // An old directory may be read-only. Try it on this thread first, since we
    // hear of the worker's failure only after more old files are replaced.
    const mayOffer = !old ||
      destination.parentOf(target.path) === this.#replacedIn;
    const isTaken = mayOffer &&
      this.#worker.takeFile(target, bytes, old, write);
    if (!isTaken) write(bytes);
  }

  /**
   * Writes a small file. If `old` is given, the caller has decided to replace
   * it. A new file is created under its final name, which saves an `lstat` and a
   * rename. It is written synchronously, so an abort cannot leave it incomplete.
   */
  #writeSmall(target: Target, bytes: Borrowed, old: Stat | undefined): void {
    const { destination, log } = this.#job;
    const { path, header } = target;
    const full = destination.full(path);
    let file: DiskFile | undefined;
    try {
      if (!old) file = this.#open(full, full, header);
    } catch (error) {
      old = find(full);
      if (!old) throw error;
      this.#wasTaken = true;
      if (!mayReplace(this.#job, target, old)) return;
    }
    file ??= this.#open(destination.beside(path), full, header);
    try {
      log.emit("file-start", header);
      file.write(bytes, 0);
      if (bytes.length > 0) log.emit("file-progress", header, bytes.length);
      stamp(this.#job, file, header, fileMode(this.#job, header));
      this.#finish(target, file, old);
    } catch (error) {
      file.discard();
      throw error;
    }
    log.emit("file-end", header);
  }

  /**
   * Writes a file chunk by chunk under a temporary name, and then renames it,
   * so that a partial file never appears at the final path.
   */
  async #writeInRuns(
    target: Target,
    body: Pick<Body, "read">,
    size: number | undefined,
    header: TarMetadata = target.header,
  ): Promise<void> {
    const { destination, log, quota, policy } = this.#job;
    const full = destination.full(target.path);
    const old = find(full);
    if (old && !mayReplace(this.#job, target, old)) return;
    const file = this.#open(destination.beside(target.path), full, header);
    try {
      log.emit("file-start", header);
      await eachRun(target.path, body, size, policy.signal, (run, at) => {
        const length = lengthOf(run);
        quota.addRun(target.path, at, length);
        if (typeof run === "number") file.truncate(at + run);
        else file.write(run, at);
        if (length > 0) log.emit("file-progress", header, length);
      });
      stamp(this.#job, file, header, fileMode(this.#job, header));
      if (policy.fsync) {
        await file.sync();
        log.emit("file-sync", header);
      }
      this.#finish(target, file, old);
    } catch (error) {
      file.discard();
      throw error;
    }
    if (policy.fsync) {
      await syncDirectory(destination.full(parentOf(target.path)));
      log.emit("directory-sync", header);
    }
    log.emit("file-end", header);
  }

  /**
   * Creates a file at `path`, which is either the final path `full` or a
   * temporary name in the same directory.
   */
  #open(path: string, full: string, { mode }: TarMetadata): DiskFile {
    const { preserveOwners, preserveModes } = this.#job.policy;
    const setsOwner = preserveOwners || preserveModes;
    return new DiskFile(path, "wx", {
      mode: mode & 0o777,
      setsOwner,
      name: full,
    });
  }

  /** Closes a complete file, and renames it to its final name. */
  #finish(target: Target, file: DiskFile, old: Stat | undefined): void {
    const { destination, policy, record, log } = this.#job;
    file.close();
    policy.signal?.throwIfAborted();
    if (file.path !== file.name) {
      destination.replace(target.path, file.path, old);
    }
    if (old) this.#replacedIn = destination.parentOf(target.path);
    record.place(target, "regular");
    log.count("files");
  }
}
