// What an extraction reports: counts, progress, warnings and failures.

import { hasCode, quote, TarError, warning } from "../../../codec/error.ts";
import type { TarMetadata } from "../../../codec/header.ts";
import type { ByteReader } from "../../stream/byte_reader.ts";
import { Progress } from "../job/progress.ts";
import type { ExtractOptions, ExtractReport, SkipReason } from "./options.ts";

const EXPLANATIONS: Partial<Record<SkipReason, string>> = {
  "special-file": "it is a device or a FIFO",
  "outside-link": "it leads outside the destination",
  "symlink": "it is a symlink",
};

/** Tells the caller what becomes of each entry, and adds it up. */
export class Log extends Progress {
  readonly #options: ExtractOptions;
  readonly #report: ExtractReport = {
    files: 0,
    directories: 0,
    links: 0,
    bytes: 0,
    skipped: [],
    renamed: [],
  };
  /** Failures that cost no content, and have not been reported yet. */
  readonly #tolerated: TarError[] = [];
  /** The kinds of metadata that were not applied, each warned of once. */
  readonly #warned = new Set<string>();

  constructor(options: ExtractOptions, source?: ByteReader) {
    super(options, source);
    this.#options = options;
    if (options.layer) this.#report.removed = 0;
  }

  count(what: "files" | "directories" | "links" | "removed", more = 1): void {
    this.#report[what]! += more;
  }

  warn(...details: Parameters<typeof warning>): void {
    this.#options.onWarning?.(warning(...details));
  }

  skip(path: string, reason: SkipReason): void {
    this.#report.skipped.push({ path, reason });
    if (!EXPLANATIONS[reason]) return;
    const statement = `Skipping ${quote(path)}: ${EXPLANATIONS[reason]}`;
    const wayOut = {
      remedy: "special-files",
      advice: "set specialFiles to make it",
    } as const;
    this.warn(
      "skipped",
      path,
      statement,
      reason === "special-file" ? wayOut : {},
    );
  }

  rename(path: string, to: string, prefix: string): void {
    this.#report.renamed.push({ path, to });
    const why = prefix ? "it is absolute" : "the disk cannot take its name";
    const statement = `Extracting ${quote(path)} as ${quote(to)}: ${why}`;
    this.warn("renamed", path, statement, { prefix });
  }

  /** Lists every entry, and warns of the first of each kind. */
  unapplied({ path }: TarMetadata, what: "xattrs" | "acls"): void {
    (this.#report.unapplied ??= []).push({ path, what });
    if (this.#warned.has(what)) return;
    this.#warned.add(what);
    const statement = `Skipping the ${what} of ${
      quote(path)
    }, and of any others`;
    const advice = `set ${what} to apply them`;
    this.warn("skipped", path, statement, { remedy: what, advice });
  }

  /** Hands the loss of one entry to `onError`, or else throws. */
  fail(path: string, error: unknown): void {
    const { onError } = this.#options;
    if (!onError || !hasCode(error, "io", "unsafe-path")) throw error;
    this.skip(path, "failed");
    onError(error);
  }

  /** Runs a step whose failure must cost no content, and says if it worked. */
  tolerate(step: () => void): boolean {
    try {
      step();
      return true;
    } catch (error) {
      if (!(error instanceof TarError)) throw error;
      // Without `onError` only the first is thrown, at the end.
      if (this.#options.onError || this.#tolerated.length === 0) {
        this.#tolerated.push(error);
      }
      return false;
    }
  }

  /** Between entries, hands what was tolerated to `onError`. */
  flush(): void {
    const { onError } = this.#options;
    while (onError && this.#tolerated.length > 0) {
      onError(this.#tolerated.shift()!);
    }
  }

  /** Gives the report, or throws the first failure that nobody has heard of. */
  finish(): ExtractReport {
    if (this.#tolerated.length > 0) throw this.#tolerated[0];
    return { ...this.#report, bytes: this.bytes };
  }
}
