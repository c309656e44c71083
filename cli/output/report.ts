import type { TarMetadata, TarWarning } from "../../mod.ts";
import type { Command } from "../parse/command.ts";
import { jsonLine, listedName, LongListing } from "./listing.ts";
import { ProgressBar } from "./progress_bar.ts";
import { escape, humanSize, oneLine, Outlet } from "./terminal.ts";

/** The library names its options as the way out; here the way out is a flag. */
const ADVICE: [RegExp, string][] = [
  [/use format "pax"( or "gnu")?/, "use --format=pax"],
  [/grant them, or set symlinks.*/, "run again with both"],
  [/it exists already/, "it exists already; leave out -k to replace it"],
  [/; set allowUnsafePaths/, "; use -P"],
  [/, or read it in order with readTar/, ""],
  [/decompress it with xz first/, "add -I xz"],
  [/, or a plug-in/, ", or add -I zstd"],
  [/^E[A-Z]+: (.*), [a-z]+ '(.*)'$/s, 'Cannot use "$2": $1'],
];

/** All that one run of the command says, and its exit status. */
export class Report {
  status = 0;
  readonly stdout: Outlet = new Outlet(1);
  readonly stderr: Outlet = new Outlet(2);
  readonly bar: ProgressBar = new ProgressBar(this.stderr);
  /** Where entries are named: standard error, if the output is data. */
  names: Outlet = this.stdout;
  #format: ((entry: TarMetadata) => string) | undefined;
  readonly #warned = new Set<string>();

  /** Chooses how much is said of each entry. */
  configure({ mode, flags, verbosity }: Command): void {
    const detail = verbosity + (mode === "list" ? 1 : 0);
    const long = new LongListing("numeric-owner" in flags);
    if ("json" in flags) this.#format = jsonLine;
    else if (detail > 1) this.#format = (entry) => long.line(entry);
    else if (detail > 0) this.#format = listedName;
  }

  entry(entry: TarMetadata): void {
    this.bar.name = entry.path;
    if (this.#format) this.line(this.#format(entry), this.names);
  }

  line(text: string, outlet: Outlet = this.stdout): void {
    if (outlet.isTerminal) this.bar.clear();
    if (outlet === this.stderr) this.stdout.flush();
    outlet.print(`${text}\n`);
  }

  /** Notes a difference between the archive and the disk. */
  differ(path: string, how: string): void {
    this.status = Math.max(this.status, 1);
    this.line(`${escape(path)}: ${how}`);
  }

  readonly warn = ({ code, message, path = "" }: TarWarning): void => {
    // Every name in an archive may be absolute, and once is enough to say so.
    if (code === "renamed" && path.startsWith("/")) {
      message = 'Removing the leading "/" from member names';
      if (this.#warned.has(message)) return;
      this.#warned.add(message);
    }
    this.line(`tartan: ${oneLine(message)}`, this.stderr);
  };

  readonly fail = (error: unknown, status = 2): void => {
    this.status = Math.max(this.status, status);
    let message = error instanceof Error ? error.message : String(error);
    for (const [from, to] of ADVICE) message = message.replace(from, to);
    this.line(`tartan: ${oneLine(message)}`, this.stderr);
  };

  totals(verb: "read" | "written", bytes: number): void {
    const rate = humanSize(Math.round(bytes / performance.now() * 1000));
    this.line(
      `Total bytes ${verb}: ${bytes} (${humanSize(bytes)}, ${rate}/s)`,
      this.stderr,
    );
  }
}
