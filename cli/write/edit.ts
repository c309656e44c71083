import { trimSlashes } from "../../codec/text.ts";
import { SECOND } from "../../codec/time.ts";
import { append } from "../../io/fs/edit/append.ts";
import { deleteMembers } from "../../io/fs/edit/delete.ts";
import { fileSource } from "../../io/fs/mod.ts";
import { leadToOneFile } from "../../io/fs/system/calls.ts";
import { absolute } from "../../io/fs/system/paths.ts";
import {
  type ReadOptions,
  readTar,
  type TarEntry,
  type TarMetadata,
} from "../../mod.ts";
import { type Operand, recordSize } from "../parse/command.ts";
import { usage } from "../parse/flags.ts";
import { Members } from "../read/members.ts";
import { endOptions, readOptions } from "../read/options.ts";
import { archivePath, type Run } from "../run.ts";

/** `--delete` */
export async function remove(run: Run): Promise<void> {
  const { command, signal } = run;
  const path = archivePath(command);
  // GNU tar deletes nothing if no names are given.
  if (command.operands.length === 0) return;
  const options = {
    ...endOptions(command.flags),
    recordSize: recordSize(command),
    signal,
  };
  await markExact(command.operands, path, options);
  const members = await Members.of(run);
  const goes = (entry: TarMetadata): boolean => members.has(entry);
  await deleteMembers(path, goes, options, run.report.onWait);
  members.reportMissing();
}

/**
 * Sets `isExact` on each operand that ends in whitespace and matches a member
 * exactly. Otherwise, deleting "a " would also delete "a".
 */
async function markExact(
  operands: Operand[],
  archive: string,
  options: ReadOptions,
): Promise<void> {
  const padded = operands.filter(({ path }) => /\s$/.test(trimSlashes(path)));
  if (padded.length === 0) return;
  for await (const { path } of readTar(fileSource(archive), options)) {
    for (const each of padded) {
      each.isExact ||= `${path}/`.startsWith(`${trimSlashes(each.path)}/`);
    }
  }
}

/**
 * `-A`. The source archives are parsed and copied entry by entry, so that a
 * damaged source leaves the target archive unchanged.
 */
export async function concatenate(run: Run): Promise<void> {
  const { command, report, signal } = run;
  const path = archivePath(command);
  const sources = command.operands.map(({ path, cwd }) => absolute(path, cwd));
  if (sources.some((source) => leadToOneFile(source, path))) {
    throw usage(`"${path}" cannot be added to itself`);
  }
  const options = await readOptions(run);
  async function* entries(): AsyncGenerator<TarEntry> {
    for (const source of sources) {
      for await (const entry of readTar(fileSource(source), options)) {
        report.checkpoints?.begin({ ...entry, offset: undefined });
        yield entry;
      }
    }
  }
  // Use format "pax" only if some mtime has a fraction of a second. No other
  // format keeps fractions, but "pax" costs two more blocks per entry.
  let isExact = false;
  for (const source of sources) {
    const quiet = { ...options, onWarning: undefined };
    for await (const { mtimeNs } of readTar(fileSource(source), quiet)) {
      isExact ||= mtimeNs % SECOND !== 0n;
      if (isExact) break;
    }
  }
  await append(path, entries(), {
    format: isExact ? "pax" : undefined,
    allowUnsafePaths: true,
    compression: "none",
    recordSize: recordSize(command),
    ...endOptions(command.flags),
    signal,
  }, { onWait: report.onWait, links: { copiesLinks: true } });
}
