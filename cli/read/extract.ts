import { realpathSync, statSync } from "node:fs";
import { parse, resolve } from "@std/path";
import { extract, type ExtractOptions } from "../../io/fs/mod.ts";
import type { TarMetadata } from "../../mod.ts";
import { isUrl, reading, type Run } from "./archive.ts";
import { type Command, usage } from "../parse/command.ts";
import { eachMember } from "./list.ts";
import { Accounts, isRoot } from "../owners.ts";
import { Chooser } from "./members.ts";

/** Runs a mode once for each directory that `-C` gave to some of the names. */
export async function inEachDirectory(
  run: Run,
  mode: (run: Run) => Promise<void>,
): Promise<void> {
  const { command } = run;
  const directories = new Set(command.operands.map((each) => each.cwd));
  if (directories.size === 0) directories.add(command.directory);
  const { file = "-" } = command.flags;
  if (
    directories.size > 1 &&
    (file === "-" || !(isUrl(file) || statSync(file).isFile()))
  ) {
    throw usage(
      "Names under several -C need an archive that can be read again, not a pipe",
    );
  }
  for (const directory of directories) {
    const isThere = directory === "." ||
      statSync(directory, { throwIfNoEntry: false })?.isDirectory();
    if (!isThere) {
      throw new Error(
        `Cannot change to "${directory}": no such directory; make it first`,
      );
    }
    const operands = command.operands.filter((each) => each.cwd === directory);
    await mode({ ...run, command: { ...command, directory, operands } });
  }
}

/** `-xO` */
export function print(run: Run): Promise<void> {
  const { report } = run;
  report.names = report.stderr;
  if (report.stdout.isTerminal) report.bar.stop();
  return eachMember(run, async (entry) => {
    for await (const chunk of entry.readable) report.stdout.write(chunk);
  });
}

/** `-x` */
export async function unpack(run: Run): Promise<void> {
  const { command, report } = run;
  const chooser = new Chooser(command);
  const isAbsolute = "absolute-names" in command.flags;
  // Under -P, paths are made whole and extracted from the file system's root.
  const base = isAbsolute ? realpathSync(command.directory) : undefined;
  const options: ExtractOptions = {
    ...policy(command),
    onError: report.fail,
    filter(entry, path) {
      if (!chooser.has(path)) return false;
      report.entry({ ...entry, path });
      return true;
    },
  };
  options.map = mapper(command, options.preserveOwners!, base);
  const directory = base ? parse(base).root : command.directory;
  const { skipped } = await reading(
    run,
    (source, read, path) =>
      extract(path ?? source, directory, { ...read, ...options }),
  );
  // What strip leaves nothing of never reaches the filter, but was found.
  for (const { path, reason } of skipped) {
    if (reason === "stripped") chooser.has(path);
  }
  chooser.reportMissing(report);
}

function policy({ flags }: Command): ExtractOptions {
  const strip = flags["strip-components"] ?? "0";
  if (!/^\d+$/.test(strip)) {
    throw usage(`--strip-components takes a number, not "${strip}"`);
  }
  const asRoot = isRoot();
  return {
    strip: Number(strip),
    existing: "keep-old-files" in flags
      ? "refuse"
      : "skip-old-files" in flags
      ? "keep"
      : "overwrite",
    outsideLinks: "keep",
    preserveModes: "preserve-permissions" in flags ||
      (asRoot && !("no-same-permissions" in flags)),
    preserveOwners: "same-owner" in flags ||
      (asRoot && !("no-same-owner" in flags)),
    fsync: "fsync" in flags,
  };
}

function mapper(
  { flags }: Command,
  setsOwners: boolean,
  base: string | undefined,
): (entry: TarMetadata) => TarMetadata {
  const byName = setsOwners && !("numeric-owner" in flags);
  const users = byName ? new Accounts("/etc/passwd") : undefined;
  const groups = byName ? new Accounts("/etc/group") : undefined;
  const place = (path: string): string => {
    const full = resolve(base!, path);
    return full.slice(parse(full).root.length);
  };
  return (entry) => {
    entry.uid = users?.ids.get(entry.uname) ?? entry.uid;
    entry.gid = groups?.ids.get(entry.gname) ?? entry.gid;
    if ("touch" in flags) entry.mtime = new Date();
    if (base) entry.path = place(entry.path);
    if (base && entry.type === "hardlink") {
      entry.linkPath = place(entry.linkPath);
    }
    return entry;
  };
}
