import { quote, TarError } from "../../../codec/error.ts";
import {
  type Limits,
  overLimit,
  resolveLimits,
} from "../../../codec/limits.ts";
import { Progress } from "../progress.ts";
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
  "special-file": "devices and FIFOs are not made",
  "outside-link": "it leads outside the destination",
  "symlink": "it is a symlink",
};

/** What the writers of files, links and directories share in one extraction. */
export class Job {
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

  constructor(
    directory: string,
    options: ExtractOptions & { [GNU_RULES]?: GnuRules },
  ) {
    checkChoices(options);
    this.options = options;
    this.gnu = options[GNU_RULES] ?? {};
    this.limits = resolveLimits(options.limits);
    this.destination = new Destination(directory, this.limits);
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
  decideOnExisting(path: string): "overwrite" | "keep" {
    const { existing = "overwrite" } = this.options;
    if (existing === "refuse") {
      const message = `Cannot extract ${quote(path)}: it exists already`;
      throw new TarError("io", message, { path });
    }
    if (existing === "keep") this.skip(path, "existing");
    return existing;
  }
}
