import { quote, TarError } from "../../../codec/error.ts";
import type { TarMetadata } from "../../../codec/header.ts";
import { resolveLimits } from "../../../codec/limits.ts";
import { exactTime } from "../../../codec/time.ts";
import type { ReadOptions } from "../../read/reader.ts";
import { Destination, parentOf } from "./destination.ts";
import { type JobOptions, Progress } from "../progress.ts";
import * as system from "../system.ts";

/** Options of {@link extract} and {@link extractEntry}. */
export interface ExtractOptions extends ReadOptions, JobOptions {
  /** How many leading components to take off each path. */
  strip?: number;
  /** Takes only these names, and all below them. One not found is an error. */
  members?: readonly string[];
  /** What to do where a path is taken already. `"overwrite"` by default. */
  existing?: "overwrite" | "keep" | "refuse";
  /** What to do with a symlink that leads outside. `"refuse"` by default. */
  outsideLinks?: "refuse" | "keep" | "skip";
  /**
   * What to do with symlinks, which Deno makes only with unscoped permission.
   * `"copy"` copies the file that each leads to. `"create"` by default.
   */
  symlinks?: "create" | "copy" | "skip";
  /** Sets modes as stored: past the umask, and with setuid, setgid and sticky. */
  preserveModes?: boolean;
  /** Sets owners by their stored ids, which takes root. */
  preserveOwners?: boolean;
  /** Waits until each file, and its name in its directory, is on the disk. */
  fsync?: boolean;
}

/** Why an entry was not extracted. */
export type SkipReason =
  | "stripped"
  | "existing"
  | "special-file"
  | "symlink"
  | "outside-link"
  | "failed";

/** What an extraction did. */
export interface ExtractReport {
  /** How many files were written. */
  files: number;
  /** How many directory entries were applied. */
  directories: number;
  /** How many symlinks and hard links were made. */
  links: number;
  /** Bytes of content, holes included. */
  bytes: number;
  /** What was left out, other than by your `filter` or `members`. */
  skipped: { path: string; reason: SkipReason }[];
  /** What could not have its own name on disk. */
  renamed: { path: string; to: string }[];
}

const EXPLANATIONS: Partial<Record<SkipReason, string>> = {
  "special-file": "devices and FIFOs are not made",
  "outside-link": "it leads outside the destination",
  "symlink": "it is a symlink",
};

const CHOICES = {
  existing: ["overwrite", "keep", "refuse"],
  outsideLinks: ["refuse", "keep", "skip"],
  symlinks: ["create", "copy", "skip"],
};

/** What the writers of files, links and directories share in one extraction. */
export class Extraction {
  readonly options: ExtractOptions;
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

  constructor(directory: string, options: ExtractOptions) {
    for (const [name, choices] of Object.entries(CHOICES)) {
      const choice = options[name as keyof typeof CHOICES] ?? choices[0];
      if (choices.includes(choice)) continue;
      throw new TypeError(
        `Cannot set ${name} to ${choice}: use ${choices.join(", ")}`,
      );
    }
    this.options = options;
    this.destination = new Destination(
      directory,
      resolveLimits(options.limits),
    );
    this.progress = new Progress(options);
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
    try {
      await step();
    } catch (error) {
      this.fail(path, error);
    }
  }

  /** Decides on a path that is taken: replace it, or skip the entry, or throw. */
  mayReplace(path: string): boolean {
    const { existing = "overwrite" } = this.options;
    if (existing === "refuse") {
      const message = `Cannot extract ${quote(path)}: it exists already`;
      throw new TarError("io", message, { path });
    }
    if (existing === "keep") this.skip(path, "existing");
    return existing === "overwrite";
  }

  /** A free name beside a path, for its successor. */
  beside(path: string): string {
    return `${this.destination.full(parentOf(path))}/${system.temporaryName()}`;
  }

  /** Sets the owner and time of a path, never through a link. */
  stamp(full: string, entry: TarMetadata): void {
    this.setOwner(() => system.lchown(full, entry.uid, entry.gid));
    this.setTime(entry, (seconds) => system.lutimes(full, seconds));
  }

  /** Calls `set` if owners are wanted. It gives `false` if that failed. */
  setOwner(set: () => void): boolean {
    const { preserveOwners, onError } = this.options;
    try {
      if (preserveOwners) set();
      return true;
    } catch (error) {
      // Root in a container may lack the id, and the content is still good.
      if (!onError) throw error;
      onError(error as TarError);
      return false;
    }
  }

  /** Calls `set` with an entry's time in seconds. */
  setTime(entry: TarMetadata, set: (seconds: number) => void): void {
    const seconds = secondsOf(entry);
    try {
      set(seconds);
    } catch (error) {
      // Not every runtime can set a time before 1970, and that loses no content.
      if (seconds >= 0) throw error;
      const { path } = entry;
      const message = `Skipping the time of ${quote(path)}: it is before 1970`;
      this.options.onWarning?.({ code: "skipped", message, path });
    }
  }
}

/** An entry's time, to the microsecond: a double could round nanoseconds up a second. */
export function secondsOf({ mtime, mtimeNs }: TarMetadata): number {
  return Number(exactTime(mtime, mtimeNs) / 1000n) / 1e6;
}
