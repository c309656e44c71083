import { quote } from "../../../codec/error.ts";
import type { TarMetadata } from "../../../codec/header.ts";
import type { TarContent } from "../../stream/content.ts";
import { ignore } from "../../stream/feed.ts";
import { isSliceOver, nextSlice } from "../../stream/time_slice.ts";
import { components, unsafePath } from "../../select/safe_path.ts";
import { isRooted } from "./destination.ts";
import { Directories } from "./directories.ts";
import { extractFile, writeSmall } from "./files.ts";
import { Links } from "./links.ts";
import { Extraction, type ExtractOptions, type ExtractReport } from "./job.ts";
import { Members, Selection } from "../../select/selection.ts";

import { WriteBehind } from "../write_behind.ts";

type Entry = TarMetadata & TarContent;

/** Takes entries through selection to the disk, and tidies up after them. */
export class Extractor {
  readonly #job: Extraction;
  readonly #links: Links;
  readonly #directories: Directories;
  readonly #behind: WriteBehind;
  readonly #selection: Selection;
  readonly #members: Members | undefined;
  #hasRoot = false;

  constructor(directory: string, options: ExtractOptions) {
    this.#job = new Extraction(directory, options);
    this.#links = new Links(this.#job);
    this.#directories = new Directories(this.#job);
    this.#behind = new WriteBehind(this.#job, writeSmall.bind(null, this.#job));
    this.#selection = new Selection(options);
    this.#members = options.members && new Members(options.members);
  }

  /** `share` says how much of the archive has been read, from 0 to 1. */
  async run(
    entries: Iterable<Entry> | AsyncIterable<Entry>,
    share?: () => number,
  ): Promise<ExtractReport> {
    if (share) this.#behind.share = share;
    const job = this.#job;
    try {
      for await (const entry of entries) {
        job.options.signal?.throwIfAborted();
        this.#makeRoot();
        try {
          const writing = this.#add(entry);
          if (writing) await writing;
        } catch (error) {
          job.fail(entry.path, error);
        }
        if (isSliceOver()) await nextSlice();
      }
      this.#makeRoot();
      await this.#behind.settle();
      await this.#links.finish();
      if (job.options.fsync) await this.#directories.sync();
      await this.#directories.finish();
      job.options.signal?.throwIfAborted();
    } catch (error) {
      await this.#behind.settle().catch(ignore);
      await this.#links.removeEscaped().catch(ignore);
      await this.#directories.finish().catch(ignore);
      throw error;
    } finally {
      await this.#behind.close();
    }
    this.#members?.checkFound();
    return { ...job.report, bytes: job.progress.bytes };
  }

  // It is made late, so that input which is no archive leaves nothing behind.
  #makeRoot(): void {
    if (!this.#hasRoot) this.#job.destination.makeRoot();
    this.#hasRoot = true;
  }

  #add(stored: Entry): Promise<void> | void {
    if (this.#members?.has(stored.path) === false) return;
    const job = this.#job;
    const entry = this.#selection.apply(stored);
    if (entry === "filtered") return;
    if (entry === "stripped") return job.skip(stored.path, entry);
    const path = job.destination.locate(entry.path);
    if (path === "") {
      // The destination is the caller's, and keeps its own mode and time.
      if (entry.type === "directory") return;
      throw unsafePath(entry.path, "it would replace the destination itself");
    }
    if (path !== entry.path) this.#noteRename(entry.path, path);
    if (!this.#behind.isInTheWay(path, entry)) {
      return this.#put(path, entry, stored);
    }
    return this.#behind.settle().then(() => this.#put(path, entry, stored));
  }

  #put(
    path: string,
    entry: TarMetadata,
    content: TarContent,
  ): Promise<void> | void {
    const job = this.#job;
    const links = this.#links;
    job.destination.makeParents(path);
    if (job.options.fsync) this.#directories.touch(path);
    links.supersede(path);
    switch (entry.type) {
      case "file":
        return extractFile(job, path, entry, content, this.#behind);
      case "directory":
        return this.#directories.add(path, entry);
      case "symlink":
        return links.symlink(path, entry);
      case "hardlink":
        return links.hardlink(path, entry);
      default:
        return links.omit(path, "special-file");
    }
  }

  #noteRename(path: string, to: string): void {
    const hasRoot = isRooted(path);
    if (!hasRoot && components(path).join("/") === to) return;
    this.#job.report.renamed.push({ path, to });
    const why = hasRoot ? "it is absolute" : "the disk cannot take its name";
    const message = `Extracting ${quote(path)} as ${quote(to)}: ${why}`;
    this.#job.options.onWarning?.({ code: "renamed", message, path });
  }
}
