// What an extraction reports: counts, progress, warnings and failures.

import { hasCode, quote, TarError, warning } from "../../../codec/error.ts";
import type { TarMetadata } from "../../../codec/header.ts";
import { normalName } from "../../../codec/path.ts";
import { failedWith } from "../../runtime/errors.ts";
import { IS_WINDOWS } from "../../runtime/host.ts";
import { asArchiveFault } from "../../select/cannot_extract.ts";
import { withoutRoot } from "../../select/safe_path.ts";
import type { ByteReader } from "../../stream/byte_reader.ts";
import {
  Progress,
  type SourceProgress,
  type TarProgress,
} from "../job/progress.ts";
import type {
  ExtractEntriesOptions,
  ExtractReport,
  SkipReason,
} from "./options.ts";

const EXPLANATIONS: Partial<Record<SkipReason, string>> = {
  "special-file": "it is a device or a FIFO",
  "outside-link": "it leads outside the destination",
  "symlink": "it is a symlink",
};

/**
 * Calls the user's callbacks for each entry, and builds the `ExtractReport`.
 */
export class Log {
  /** The source's byte stream. Each progress event includes its position. */
  source: ByteReader | undefined;
  /**
   * Set while the worker has files to write. The function delays a report until
   * the earlier entries have been written, so that callbacks run in the
   * archive's order.
   */
  postpone: ((report: () => void) => void) | undefined;
  readonly #options: ExtractEntriesOptions;
  readonly #progress: Progress;
  readonly #report: ExtractReport = {
    files: 0,
    directories: 0,
    links: 0,
    bytes: 0,
    skipped: [],
    renamed: [],
  };
  /** Failures to set metadata that have not been reported yet. */
  readonly #tolerated: TarError[] = [];
  /** The kinds of warning that `warnOnce` has already emitted. */
  readonly #warned = new Set<string>();

  constructor(options: ExtractEntriesOptions) {
    this.#options = options;
    this.#progress = new Progress(options.onProgress);
    if (options.layer) this.#report.removed = 0;
  }

  /**
   * How far the source has been read. `undefined` if there is no `onProgress`
   * callback, or no byte stream.
   */
  get position(): SourceProgress | undefined {
    if (!this.source || !this.#options.onProgress) return undefined;
    return {
      sourceBytes: this.source.position,
      sourceSize: this.source.supply.size,
    };
  }

  emit(
    type: TarProgress["type"],
    header: TarMetadata,
    step = 0,
    position = this.position,
  ): void {
    if (this.postpone && this.#options.onProgress) {
      this.postpone(() => this.#progress.emit(type, header, step, position));
    } else this.#progress.emit(type, header, step, position);
  }

  count(what: "files" | "directories" | "links" | "removed", more = 1): void {
    this.#report[what]! += more;
  }

  /** Counts a created link, and emits its progress event. */
  link(header: TarMetadata, position = this.position): void {
    this.count("links");
    this.emit("link", header, 0, position);
  }

  warn(...details: Parameters<typeof warning>): void {
    const { onWarning } = this.#options;
    if (onWarning) this.#inTurn(() => onWarning(warning(...details)));
  }

  /** Emits a warning only the first time that its `kind` occurs. */
  warnOnce(kind: string, ...details: Parameters<typeof warning>): void {
    if (this.#warned.has(kind)) return;
    this.#warned.add(kind);
    this.warn(...details);
  }

  skip(path: string, reason: SkipReason): void {
    this.#inTurn(() => this.#report.skipped.push({ path, reason }));
    if (!EXPLANATIONS[reason]) return;
    const statement = `Skipping ${quote(path)}: ${EXPLANATIONS[reason]}`;
    const wayOut = {
      remedy: "special-files",
      advice: "set specialFiles to make it",
    };
    this.warn(
      "skipped",
      path,
      statement,
      reason === "special-file" ? wayOut : {},
    );
  }

  /**
   * Reports an entry that is skipped because `strip` removed its whole path.
   * There is no warning for a directory.
   */
  skipStripped({ path, type }: TarMetadata): void {
    this.skip(path, "stripped");
    if (type === "directory") return;
    this.warn(
      "skipped",
      path,
      `Skipping ${quote(path)}: strip leaves nothing of its name`,
    );
  }

  /**
   * Reports that an entry is extracted under a different path than its name.
   * Mere normalization, such as dropping `./`, is not reported.
   */
  rename(path: string, to: string): void {
    const prefix = path.slice(
      0,
      path.length - withoutRoot(path, IS_WINDOWS).length,
    );
    if (!prefix && normalName(path) === to) return;
    this.#report.renamed.push({ path, to });
    const why = prefix ? "it is absolute" : "the disk cannot take its name";
    const statement = `Extracting ${quote(path)} as ${quote(to)}: ${why}`;
    this.warn("renamed", path, statement, { prefix });
  }

  /**
   * Adds an entry to the report's `unapplied` list. Warns only once for xattrs,
   * and once for ACLs.
   */
  unapplied({ path }: TarMetadata, what: "xattrs" | "acls"): void {
    this.#report.unapplied ??= [];
    this.#report.unapplied.push({ path, what });
    const statement = `Skipping the ${what} of ${
      quote(path)
    }, and of any others`;
    const advice = `set ${what} to apply them`;
    this.warnOnce(what, "skipped", path, statement, { remedy: what, advice });
  }

  /** Passes the failure of one entry to `onError`, or else throws it. */
  fail(path: string, thrown: unknown): void {
    const { onError } = this.#options;
    const isBadName = failedWith(thrown, "ENAMETOOLONG", "EILSEQ");
    const error = isBadName ? asArchiveFault(thrown) : thrown;
    if (!onError || !hasCode(error, "io", "unsafe-path", "size-mismatch")) {
      throw error;
    }
    this.skip(path, "failed");
    this.#inTurn(() => onError(error));
  }

  /**
   * Runs a step that sets metadata. If it fails, the file is kept, and the error is
   * reported later.
   */
  tolerate(step: () => void): void {
    try {
      step();
    } catch (error) {
      if (!(error instanceof TarError)) throw error;
      // Without `onError`, keep only the first error, which `finish` throws.
      if (this.#options.onError || this.#tolerated.length === 0) {
        this.#tolerated.push(error);
      }
    }
  }

  /**
   * Passes the errors that `tolerate` has collected to `onError`. Called
   * between entries.
   */
  flush(): void {
    const { onError } = this.#options;
    if (!onError || this.#tolerated.length === 0) return;
    for (const error of this.#tolerated.splice(0)) {
      this.#inTurn(() => onError(error));
    }
  }

  /**
   * Returns the report. If `tolerate` collected errors that were not passed to
   * `onError`, throws the first one instead.
   */
  finish(): ExtractReport {
    if (this.#tolerated.length > 0) throw this.#tolerated[0];
    return { ...this.#report, bytes: this.#progress.bytes };
  }

  #inTurn(report: () => void): void {
    if (this.postpone) this.postpone(report);
    else report();
  }
}
