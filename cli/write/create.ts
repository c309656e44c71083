import { append, type AppendRules, update } from "../../io/fs/edit/append.ts";
import { save } from "../../io/fs/edit/save.ts";
import type { StoredMembers } from "../../io/fs/edit/stored_members.ts";
import type { Visit } from "../../io/fs/pack/visit.ts";
import { nodeFs } from "../../io/fs/system/native.ts";
import type { TarInputs } from "../../io/stream/tar_input.ts";
import { streamArchive } from "../../io/write/write_tar.ts";
import type { TarMetadata } from "../../mod.ts";
import { usage } from "../parse/flags.ts";
import { endOptions } from "../read/options.ts";
import { archiveKind, archivePath, type Run } from "../run.ts";
import { writeOptions, writeRules } from "./options.ts";
import { Removal } from "./removal.ts";
import { type Packed, treeOf } from "./tree.ts";
import * as system from "../../io/fs/system/calls.ts";

/** `-c` */
export async function create(run: Run): Promise<void> {
  const { command, report, signal } = run;
  const { flags } = command;
  if (command.operands.length === 0 && !("files-from" in flags)) {
    throw usage("There is nothing to pack; name files or directories");
  }
  const options = { ...await writeOptions(command), signal };
  const rules = { ...writeRules(command, options), onWait: report.onWait };
  const removal = Removal.of(run);
  const tree = await treeOf(run, removal, (each) => stored(run, removal, each));
  let size = 0;
  if (archiveKind(command) !== "standard") {
    const path = archivePath(command);
    if (/^\/dev\/(stdout|fd\/1)$/.test(path)) report.names = report.stderr;
    const fsync = "fsync" in flags || removal !== undefined;
    await save(path, tree, { ...options, fsync }, rules);
    if ("totals" in flags) size = system.stat(path).size;
  } else if (report.stdout.isTerminal) {
    throw usage("An archive is not written to a terminal; name a file with -f");
  } else {
    report.names = report.stderr;
    for await (const chunk of streamArchive(tree, options, rules)) {
      report.stdout.write(chunk);
      report.stdout.flush();
      size += chunk.length;
    }
    const mustSync = "fsync" in flags || removal;
    if (mustSync && nodeFs().fstatSync(1).isFile()) nodeFs().fsyncSync(1);
  }
  await removal?.run();
  if ("totals" in flags) report.totals("written", size);
}

/**
 * `-r` and `-u`. The library always calls fsync on the archive before it
 * returns.
 */
export async function add(run: Run): Promise<void> {
  const { command, report, signal } = run;
  const path = archivePath(command);
  const options = {
    ...await writeOptions(command),
    ...endOptions(command.flags),
    signal,
  };
  const rules = { ...writeRules(command, options), onWait: report.onWait };
  const removal = Removal.of(run);
  if (command.mode === "append") {
    const tree = await treeOf(
      run,
      removal,
      (each) => stored(run, removal, each),
    );
    await append(path, tree, options, rules);
  } else {
    await addNewer(
      run,
      removal,
      (tree, more) => update(path, tree, options, { ...rules, ...more }),
    );
  }
  await removal?.run();
  if ("totals" in command.flags) {
    report.totals("written", system.stat(path).size);
  }
}

/**
 * `-u`. We learn which files were added only when the update ends, so their
 * names are printed at the end.
 */
async function addNewer(
  run: Run,
  removal: Removal | undefined,
  update: (tree: TarInputs, rules: AppendRules) => Promise<string[]>,
): Promise<void> {
  // With --clamp-mtime, we compare the file's real mtime with the archive, and
  // not the clamped mtime that will be stored.
  const isClamped = "clamp-mtime" in run.command.flags;
  const offered = new Map<string, Packed[]>();
  let latest: Visit;
  let members: StoredMembers;
  const onEntry = (each: Packed): void => {
    latest = each.visit;
    if (!run.report.showsEntries && !removal) return;
    offered.set(each.entry.path, [...offered.get(each.entry.path) ?? [], each]);
  };
  const willRead = (
    { path, type, size, mtime }: TarMetadata,
    visit: Visit,
  ): boolean =>
    members.isOutdated(path, {
      type,
      size,
      time: isClamped ? visit.stat!.mtime : mtime,
    });
  const added = await update(await treeOf(run, removal, onEntry, willRead), {
    timeOf: isClamped ? () => latest.stat!.mtime : undefined,
    onStored(found) {
      members = found;
    },
  });
  for (const name of added) {
    const [first, ...namesakes] = offered.get(name) ?? [];
    // If several files have the same name in the archive, we cannot tell which
    // was stored, so --remove-files removes none of them.
    if (first) stored(run, namesakes.length > 0 ? undefined : removal, first);
  }
}

function stored(
  { command, report }: Run,
  removal: Removal | undefined,
  { entry, visit }: Packed,
): void {
  removal?.add(visit);
  if (!report.showsEntries) return;
  // JSON shows the stored names. Plain -v shows the names as they were typed.
  const { flags } = command;
  const asStored = "show-transformed-names" in flags || "json" in flags;
  const shown: TarMetadata = asStored
    ? entry
    : { ...entry, path: visit.origin };
  report.entry(shown);
}
