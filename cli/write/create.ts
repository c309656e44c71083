import { existsSync, fstatSync, statSync } from "node:fs";
import { resolve } from "@std/path";
import {
  appendTar,
  readTree,
  saveTar,
  type TreeEntry,
  type TreeOptions,
  updateTar,
} from "../../io/fs/mod.ts";
import { type TarMetadata, writeTar } from "../../mod.ts";
import { archivePath, type Run } from "../read/archive.ts";
import { type Command, type Operand, usage } from "../parse/command.ts";
import { Accounts } from "../owners.ts";
import { excluder } from "../read/members.ts";
import { writeOptions } from "./options.ts";

/** `-c` */
export async function create(run: Run): Promise<void> {
  const { command, report, signal } = run;
  const { flags } = command;
  if (command.operands.length === 0 && !("files-from" in flags)) {
    throw usage("There is nothing to pack; name files or directories");
  }
  const options = { ...writeOptions(command), signal };
  let size = 0;
  if ((flags.file ?? "-") !== "-") {
    const path = archivePath(command);
    await saveTar(path, named(run), { ...options, fsync: "fsync" in flags });
    if ("totals" in flags) size = statSync(path).size;
  } else if (report.stdout.isTerminal) {
    throw usage("An archive is not written to a terminal; name a file with -f");
  } else {
    report.names = report.stderr;
    for await (const chunk of writeTar(named(run), options)) {
      report.stdout.write(chunk);
      size += chunk.length;
    }
  }
  if ("totals" in flags) report.totals("written", size);
}

/** `-r` and `-u` */
export async function append(run: Run): Promise<void> {
  const { command, report, signal } = run;
  const path = archivePath(command);
  const ignoreZeros = "ignore-zeros" in command.flags;
  const options = { ...writeOptions(command), ignoreZeros, signal };
  if (command.mode === "append") await appendTar(path, named(run), options);
  else {
    const seen = new Map<string, TreeEntry>();
    const noted = entries(run, (entry) => seen.set(entry.path, entry));
    for (const name of await updateTar(path, noted, options)) {
      report.entry(seen.get(name)!);
    }
  }
  if ("totals" in command.flags) report.totals("written", statSync(path).size);
}

function named(run: Run): AsyncIterable<TreeEntry> {
  return entries(run, (entry) => run.report.entry(entry));
}

async function* entries(
  { command, report, signal }: Run,
  onEntry: (entry: TreeEntry) => void,
): AsyncGenerator<TreeEntry> {
  const { flags } = command;
  const operands = command.operands.map(withoutSlip);
  const isExcluded = excluder(command.excludes);
  const isOutput = outputTest(command);
  const choice: TreeOptions = {
    followSymlinks: "dereference" in flags,
    allowUnsafePaths: "absolute-names" in flags,
    filter: (_, typed) => !isExcluded(typed),
    signal,
  };
  report.bar.onShow = () =>
    measure(operands, choice).then(
      (total) => report.bar.total = total,
      () => {},
    );
  const tree = readTree(operands, {
    ...choice,
    sparse: "sparse" in flags,
    reproducible: "reproducible" in flags,
    filter(entry, typed) {
      if (isExcluded(typed)) return false;
      if (!isOutput(entry, typed)) return true;
      const message =
        `Skipping "${entry.path}": it is the archive that is being written`;
      report.warn({ code: "skipped", message });
      return false;
    },
    map: ownership(command),
    onProgress: ({ step }) => report.bar.done += step,
    onWarning: report.warn,
    // As in GNU tar, a file that changed is a difference and not a failure.
    onError: (error) =>
      report.fail(error, error.code === "size-mismatch" ? 1 : 2),
  });
  for await (const entry of tree) {
    onEntry(entry);
    yield entry;
  }
}

/** Drops spaces from the end of a name, unless a file has just that name. */
function withoutSlip(operand: Operand): Operand {
  const path = operand.path.trimEnd();
  const isExact = path === operand.path ||
    existsSync(resolve(operand.cwd, operand.path));
  return isExact ? operand : { ...operand, path };
}

/** The size of all that will be packed, for the progress bar. */
async function measure(
  paths: Operand[],
  options: TreeOptions,
): Promise<number> {
  let total = 0;
  for await (
    const { size } of readTree(paths, { ...options, onError: () => {} })
  ) total += size;
  return total;
}

/** Recognises the file that standard output was redirected to. */
function outputTest(
  { flags, operands }: Command,
): (entry: TarMetadata, typed: string) => boolean {
  const output = (flags.file ?? "-") === "-" ? fstatSync(1) : undefined;
  if (!output?.isFile()) return () => false;
  const directories = [...new Set(operands.map(({ cwd }) => cwd))];
  return ({ type, mtime }, typed) =>
    type === "file" && +mtime >= +output.mtime - 1 &&
    directories.some((cwd) => {
      const found = statSync(resolve(cwd, typed), { throwIfNoEntry: false });
      return found?.dev === output.dev && found.ino === output.ino;
    });
}

function ownership({ flags }: Command): (entry: TarMetadata) => TarMetadata {
  const users = new Accounts("/etc/passwd");
  const groups = new Accounts("/etc/group");
  const [owner, group] = [users.parse(flags.owner), groups.parse(flags.group)];
  return (entry) => {
    entry.uid = owner?.id ?? entry.uid;
    entry.gid = group?.id ?? entry.gid;
    if ("numeric-owner" in flags) return entry;
    entry.uname = owner?.name ?? users.names.get(entry.uid) ?? "";
    entry.gname = group?.name ?? groups.names.get(entry.gid) ?? "";
    return entry;
  };
}
