import { messageOf } from "../../codec/error.ts";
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

/** The library names its options as the way out; here the way out is a flag. */
const ADVICE: [RegExp, string][] = [
  [/use format "pax"( or "gnu")?/, "use --format=pax"],
  [/grant them, or set symlinks.*/, "run again with both"],
  [/it exists already/, "it exists already; leave out -k to replace it"],
  [/; set allowUnsafePaths/, "; use -P"],
  [/, or read it in order with readTar/, ""],
  [/read it in order with readTar.*/, "read it without an index"],
  [/decompress it with (\w+) first/, "add -I $1"],
  [/, or a plug-in/, ", or add -I zstd"],
  [/set (xattrs|acls) to apply/, "add --$1 to apply"],
  [/set throughLinks to keep it/, "add -h to keep it"],
  [/without specialFiles/, "but by Deno on Linux, with --allow-ffi"],
  [
    /a symlink that loops or leads outside the destination/,
    "$&; -P follows any",
  ],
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
  checkpoints: Checkpoints | undefined;
  #format: ((entry: TarMetadata) => string) | undefined;
  #isSilenced: ((message: string) => boolean) | undefined;
  #file = "";
  readonly #said = new Set<string>();

  /** Chooses how much is said of each entry, and which warnings. */
  async configure(command: Command): Promise<void> {
    const { mode, flags, values } = command;
    this.#file = flags.file ?? "";
    const given = (values.verbose?.length ?? 0) + (mode === "list" ? 1 : 0);
    const detail = "utc" in flags ? Math.max(2, given) : given;
    if ("json" in flags) this.#format = jsonLine;
    else if (detail > 1) this.#format = await longFormat(command, detail);
    else if (detail > 0) this.#format = listedName;
    if (values.warning) {
      const { silencer } = await import("./warnings.ts");
      this.#isSilenced = silencer(values.warning);
    }
    if ("checkpoint" in flags || "checkpoint-action" in flags) {
      const { Checkpoints } = await import("./checkpoints.ts");
      this.checkpoints = new Checkpoints(command, this);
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

  /** Notes a difference between the archive and the disk. */
  differ(path: string, how: string): void {
    this.status = Math.max(this.status, 1);
    this.line(`${escape(path)}: ${how}`);
  }

  readonly warn = ({ code, message, path = "" }: TarWarning): void => {
    if (code === "renamed" && path.startsWith("/")) {
      // Every name in an archive may be absolute.
      this.once('Removing the leading "/" from member names');
    } else this.fail(message, code === "changed" ? 1 : 0);
  };

  /** Says something that may be true of many entries, the first time. */
  once(message: string): void {
    if (!this.#said.has(message)) this.fail(message, 0);
    this.#said.add(message);
  }

  /** Says what went wrong. Below status 2 it is a warning, which may be silenced. */
  readonly fail = (error: unknown, status = 2): void => {
    this.status = Math.max(this.status, status);
    let message = messageOf(error);
    if (status < 2 && this.#isSilenced?.(message)) return;
    // The URL as typed may have spaces, at which a search for URLs would stop.
    const typed = this.#file;
    message = withoutSecrets(message.replaceAll(typed, () => asUrl(typed)));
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

function asUrl(file: string): string {
  return /^https?:/i.test(file)
    ? file.replace(/\s/g, encodeURIComponent)
    : file;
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
