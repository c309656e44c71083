import { factsOf } from "../../codec/error.ts";
import type { TarMetadata, TarWarning } from "../../mod.ts";
import type { Command } from "../parse/command.ts";
import type { Checkpoints } from "./checkpoints.ts";
import { jsonLine, listedName, LongListing } from "./listing.ts";
import { ProgressBar } from "./progress_bar.ts";
import {
  escape,
  humanSize,
  oneLine,
  Outlet,
  withoutSecrets,
} from "./terminal.ts";
import type { Topic } from "./warnings.ts";

/**
 * The command's advice text for each `remedy` identifier of the library. It
 * names flags where the library's own advice names options.
 */
export const REMEDIES: Record<string, string> = {
  "missing-end": "get a whole copy, or add --allow-missing-end",
  "ignore-zeros":
    "add -i to read it too, or --no-ignore-zeros to stop at the marker",
  "pax": "use --format=pax",
  "unsafe-paths": "use -P to keep it",
  "in-order": "read it without an index",
  "decompress": "add -I",
  "zstd": "use a current Deno, Node or Bun, or add -I zstd",
  "overwrite": "leave out -k to replace it",
  "keep-symlink": "add -h to keep it",
  "follow-any": "add -P to follow any symlink",
  "link-permission": "grant both permissions",
  "special-files": "only Deno on Linux makes it, with --allow-ffi",
  "xattrs": "add --xattrs to apply them",
  "acls": "add --acls to apply them",
};

/** The output of one run of the command, and its exit status. */
export class Report {
  status = 0;
  readonly stdout: Outlet = new Outlet(1);
  readonly stderr: Outlet = new Outlet(2);
  readonly bar: ProgressBar = new ProgressBar(this.stderr);
  /**
   * The stream that entry names are printed to. It is standard error if standard output
   * carries data.
   */
  names: Outlet = this.stdout;
  checkpoints: Checkpoints | undefined;
  #format: ((entry: TarMetadata) => string) | undefined;
  #silenced: Topic[] = [];
  #file = "";
  readonly #said = new Set<string>();

  /** Sets the verbosity and the silenced warnings from the flags. */
  async configure(command: Command): Promise<void> {
    const { mode, flags, values } = command;
    this.#file = flags.file ?? "";
    const given = (values.verbose?.length ?? 0) + (mode === "list" ? 1 : 0);
    const detail = "utc" in flags ? Math.max(2, given) : given;
    if ("json" in flags) this.#format = jsonLine;
    else if (detail > 1) this.#format = await longFormat(command, detail);
    else if (detail > 0) this.#format = listedName;
    if (values.warning) {
      this.#silenced = (await import("./warnings.ts")).silenced(values.warning);
    }
    if ("checkpoint" in flags || "checkpoint-action" in flags) {
      const { Checkpoints } = await import("./checkpoints.ts");
      this.checkpoints = new Checkpoints(command, {
        dot: () => {
          this.names.print(".");
          this.names.flush();
        },
        say: (text) => this.line(text, this.stderr),
      });
    }
  }

  /** Whether `entry()` shows anything. If not, callers may skip it. */
  get showsEntries(): boolean {
    return Boolean(this.#format || this.checkpoints) || this.stderr.isTerminal;
  }

  entry(entry: TarMetadata): void {
    this.bar.name = entry.path;
    this.checkpoints?.begin(entry);
    if (this.#format) this.line(this.#format(entry), this.names);
  }

  line(text: string, outlet: Outlet = this.stdout): void {
    if (outlet.isTerminal) this.bar.clear();
    if (outlet === this.stderr) this.stdout.flush();
    outlet.print(`${text}\n`);
  }

  /**
   * Prints a difference between the archive and the disk, and raises the exit
   * status to at least 1.
   */
  differ(path: string, how: string): void {
    this.status = Math.max(this.status, 1);
    this.line(`${escape(path)}: ${how}`);
  }

  readonly warn = (warning: TarWarning): void => {
    const { prefix, reason, remedy } = factsOf(warning);
    // This warning is printed once, since every name in an archive may cause it.
    if (prefix) this.once(`Removing the leading "${prefix}" from member names`);
    else {
      const { code } = warning;
      // A device or a FIFO that could not be created is a failure (status 2),
      // because the extracted tree lacks a member.
      const status = remedy === "special-files"
        ? 2
        : code === "changed"
        ? 1
        : 0;
      this.fail(warning, status, reason ?? remedy ?? code);
    }
  };

  readonly onWait = (): void =>
    this.once(`Waiting for another program's lock on "${this.#file}"`);

  /** Prints a message only the first time that it occurs. */
  once(text: string, topic?: Topic): void {
    if (!this.#said.has(text)) this.fail(text, 0, topic);
    this.#said.add(text);
  }

  /**
   * Prints a problem, and raises the exit status to at least `status`. If
   * `status` is below 2, the problem is a warning, which `--warning` can
   * silence.
   */
  fail(problem: unknown, status = 2, topic?: Topic): void {
    this.status = Math.max(this.status, status);
    if (status < 2 && this.#silenced.includes(topic!)) return;
    const text = withoutSecrets(wordsFor(problem), this.#file);
    this.line(`tartan: ${oneLine(text)}`, this.stderr);
  }

  totals(verb: "read" | "written", bytes: number): void {
    const rate = humanSize(Math.round(bytes / performance.now() * 1000));
    this.line(
      `Total bytes ${verb}: ${bytes} (${humanSize(bytes)}, ${rate}/s)`,
      this.stderr,
    );
  }
}

/**
 * The message of an error or a warning, with its advice in terms of the command's
 * flags.
 */
export function wordsFor(problem: unknown): string {
  const { statement, remedy, program } = factsOf(problem);
  if (!remedy) return statement;
  return `${statement}; ${REMEDIES[remedy]}${program ? ` ${program}` : ""}`;
}

async function longFormat(
  command: Command,
  detail: number,
): Promise<(entry: TarMetadata) => string> {
  const attributes = ("xattrs" in command.flags || "acls" in command.flags) &&
    (await import("../attributes.ts")).describer(command);
  const long = new LongListing(
    command,
    attributes ? attributes.mark : undefined,
  );
  return attributes && detail > 2
    ? (entry) => [long.line(entry), ...attributes.lines(entry)].join("\n")
    : (entry) => long.line(entry);
}
