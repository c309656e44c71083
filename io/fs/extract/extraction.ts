import { quote, TarError } from "../../../codec/error.ts";
import type { TarMetadata } from "../../../codec/header.ts";
import {
  type Limits,
  overLimit,
  resolveLimits,
} from "../../../codec/limits.ts";
import { cannotExtract } from "../../select/safe_path.ts";
import { isSliceOver, nextSlice } from "../../stream/time_slice.ts";
import type { AttributeOptions, Attributes } from "../attributes.ts";
import { blameOn } from "../paths.ts";
import { Progress } from "../progress.ts";
import { errno, fileType, lstat, quietly, unlink } from "../system.ts";
import { Destination } from "./destination.ts";
import {
  checkChoices,
  type ExtractOptions,
  type ExtractReport,
  GNU_RULES,
  type GnuRules,
  type SkipReason,
} from "./options.ts";

const EXPLANATIONS: Partial<Record<SkipReason, string>> = {
  "special-file": "devices and FIFOs are not made without specialFiles",
  "outside-link": "it leads outside the destination",
  "symlink": "it is a symlink",
};

/** What the writers of files, links and directories share in one extraction. */
export class Extraction {
  readonly options: ExtractOptions;
  readonly gnu: GnuRules;
  readonly limits: Required<Limits>;
  readonly destination: Destination;
  readonly progress: Progress;
  readonly report: ExtractReport = {
    files: 0,
    directories: 0,
    links: 0,
    bytes: 0,
    skipped: [],
    renamed: [],
  };
  /** Failures that cost no content, and have not been reported yet. */
  readonly tolerated: TarError[] = [];
  /** Why things that a hard link might name were not made. */
  readonly omitted = new Map<string, SkipReason>();
  /** The kinds of metadata that were not applied, each warned of once. */
  readonly warned = new Set<string>();
  attributes: Attributes | undefined;

  constructor(
    directory: string,
    options: ExtractOptions & { [GNU_RULES]?: GnuRules },
  ) {
    checkChoices(options);
    const { throughLinks, outsideLinks } = options;
    this.options = throughLinks && !outsideLinks
      ? { ...options, outsideLinks: "keep" }
      : options;
    this.gnu = options[GNU_RULES] ?? {};
    this.limits = resolveLimits(options.limits);
    const passage = throughLinks
      ? "rooted"
      : this.gnu.insideLinks
      ? "inside"
      : "never";
    this.destination = new Destination(directory, this.limits, passage);
    this.progress = new Progress(options);
  }

  /** Loads libc, if these options need it, or throws for what is lacking. */
  async loadAttributes(options: AttributeOptions): Promise<void> {
    if (!options.xattrs && !options.acls && !options.specialFiles) return;
    const { loadAttributes } = await import("../attributes.ts");
    this.attributes ??= loadAttributes(options);
  }

  /** Skips an entry, and any hard link to it. */
  omit(path: string, reason: SkipReason): void {
    this.omitted.set(path, reason);
    this.skip(path, reason);
  }

  /** Refuses a link to an entry that failed: an older file may be in its place. */
  checkTarget(path: string, target: string): void {
    if (this.omitted.get(target) !== "failed") return;
    const why = `its target ${quote(target)} could not be extracted`;
    throw cannotExtract(path, why, "io");
  }

  skip(path: string, reason: SkipReason): void {
    this.report.skipped.push({ path, reason });
    if (!EXPLANATIONS[reason]) return;
    const message = `Skipping ${quote(path)}: ${EXPLANATIONS[reason]}`;
    this.options.onWarning?.({ code: "skipped", message, path });
  }

  /** Hands one entry's failure to `onError`, or else throws it. */
  fail(path: string, error: unknown): void {
    const isEntrys = error instanceof TarError &&
      (error.code === "io" || error.code === "unsafe-path");
    if (!isEntrys || !this.options.onError) throw error;
    this.skip(path, "failed");
    this.options.onError(error);
  }

  /** Runs a step whose failure concerns one path. */
  async attempt(path: string, step: () => Promise<void> | void): Promise<void> {
    if (isSliceOver()) await nextSlice();
    this.options.signal?.throwIfAborted();
    try {
      await step();
    } catch (error) {
      this.fail(path, error);
    }
  }

  /** Runs a step whose failure must cost no content, and says if it worked. */
  tolerate(step: () => void): boolean {
    try {
      step();
      return true;
    } catch (error) {
      if (!(error instanceof TarError)) throw error;
      // Without `onError` only the first is thrown, at the end.
      if (this.options.onError || this.tolerated.length === 0) {
        this.tolerated.push(error);
      }
      return false;
    }
  }

  /** Checks that a file may come to `size` bytes, `more` of them still to write. */
  checkSize(path: string, size: number, more: number): void {
    const { limits } = this;
    if (size > limits.entrySize) throw overLimit(limits, "entrySize", { path });
    if (this.progress.bytes + more > limits.totalSize) {
      throw overLimit(limits, "totalSize", { path });
    }
  }

  /** Decides on a path that is taken, or throws. */
  decideOnExisting(path: string, entry: TarMetadata): "overwrite" | "keep" {
    const { existing = "overwrite" } = this.options;
    if (existing === "overwrite") return existing;
    if (existing === "refuse") {
      throw cannotExtract(path, "it exists already", "io");
    }
    if (existing === "keep-newer") {
      // As in GNU tar, a file of the same age stays too, and no directory does.
      const stat = lstat(this.destination.full(path));
      const isOlder = +stat.mtime < +entry.mtime;
      if (isOlder || fileType(stat) === "directory") return "overwrite";
    }
    this.skip(path, "existing");
    return "keep";
  }

  /** Makes a link or a special file in place of what is there, unless that stays. */
  create(
    path: string,
    entry: TarMetadata,
    make: (at: string) => void,
  ): boolean {
    const full = this.destination.full(path);
    try {
      make(full);
    } catch (error) {
      if (errno(error) !== "EEXIST") throw error;
      if (this.decideOnExisting(path, entry) === "keep") return false;
      const successor = this.destination.beside(path);
      try {
        make(successor);
        this.destination.replace(path, successor);
      } catch (error) {
        throw blameOn(full, successor, error);
      } finally {
        // Renaming one link of a file onto another leaves both.
        quietly(() => unlink(successor));
      }
    }
    return true;
  }
}
