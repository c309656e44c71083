import { END_MARKER_SIZE, isZero } from "../../../codec/block.ts";
import { cannot, type TarWarning } from "../../../codec/error.ts";
import { noteApplied } from "../../../codec/options.ts";
import { closing } from "../../runtime/abort.ts";
import type { Borrowed } from "../../stream/bytes.ts";
import {
  checkOptions,
  feedOf,
  type TarInputs,
  type WriteOptions,
} from "../../write/input.ts";
import type { Sink } from "../../write/sink.ts";
import { Writer, type WriteRules } from "../../write/writer.ts";
import { isUnchanged } from "../system/calls.ts";
import { copyRange } from "../system/file_sink.ts";
import { ArchiveFile } from "./archive_file.ts";
import { appendInPlace } from "./in_place.ts";
import type { Waiting } from "./lock.ts";
import { Newer } from "./newer.ts";
import { checkSuffix } from "./suffix.ts";
import { survey } from "./survey.ts";

/** Options of {@link appendTar} and {@link updateTar}. */
export interface AppendOptions
  extends Omit<WriteOptions, "compression" | "level" | "seekable"> {
  /** Appends to the last of several archives that were concatenated. */
  ignoreZeros?: boolean;
  /** Hears of a new file's name that promises compression. */
  onWarning?: (warning: TarWarning) => void;
}

/**
 * Adds entries to the end of an uncompressed archive file, or makes the file.
 * If it fails or is killed, the archive has its old members and no others.
 *
 * ```ts
 * import { appendTar } from "@tartan/tar/fs";
 *
 * const log = await Deno.makeTempFile();
 * await appendTar(log, [{ path: "monday.txt", body: "rain" }]);
 * await appendTar(log, [{ path: "tuesday.txt", body: "sun" }]);
 * await Deno.remove(log);
 * ```
 */
export function appendTar(
  path: string | URL,
  entries: TarInputs,
  options: AppendOptions = {},
): Promise<void> {
  return append(path, entries, options);
}

/**
 * Like {@link appendTar}, but adds only the entries that the archive lacks or
 * has with an older time. It resolves to their paths.
 *
 * ```ts
 * import { readTree, updateTar } from "@tartan/tar/fs";
 * import { assertEquals } from "@std/assert";
 *
 * const backup = await Deno.makeTempFile();
 * await updateTar(backup, readTree("schema"));
 * assertEquals(await updateTar(backup, readTree("schema")), []);
 * await Deno.remove(backup);
 * ```
 */
export function updateTar(
  path: string | URL,
  entries: TarInputs,
  options: AppendOptions = {},
): Promise<string[]> {
  return update(path, entries, options);
}

interface AppendRules extends Pick<WriteRules, "recordSize">, Waiting {
  /** The time to compare, where the entry that is being written stores another. */
  timeOf?(): Date;
}

/** {@link updateTar}, under rules that users cannot set. */
export async function update(
  path: string | URL,
  entries: TarInputs,
  options: AppendOptions,
  rules?: AppendRules,
): Promise<string[]> {
  const newer = new Newer(options, rules?.timeOf);
  await append(path, entries, options, { ...rules, newer })
    .finally(() => newer.close());
  return newer.paths;
}

/** {@link appendTar}, under rules that users cannot set. */
export async function append(
  path: string | URL,
  entries: TarInputs,
  options: AppendOptions,
  { recordSize, onWait, newer }: AppendRules & { newer?: Newer } = {},
): Promise<void> {
  const { limits, signal, ignoreZeros } = options;
  const feed = feedOf(entries);
  await closing(feed, undefined, async () => {
    const archive = new ArchiveFile(path);
    if ((options as WriteOptions).compression) {
      const why = "an append cannot use compression";
      throw cannot("append to", archive.path, why, { code: "not-seekable" });
    }
    const takes = "ignoreZeros onWarning/onwarn";
    checkOptions(options, takes);
    // They apply to reading the archive that is there.
    noteApplied(limits);
    const choose: WriteRules["choose"] = (input) => {
      if (archive.isItself(input, false)) return undefined;
      return newer ? newer.choose(input, archive.file) : input;
    };
    await archive.edit({ missing: "create", signal, onWait }, async () => {
      if (archive.isNew) checkSuffix(archive.path, options);
      const found = archive.stat.size === 0 ? undefined : await survey(
        archive.file,
        { limits, signal, ignoreZeros },
        newer && ((member) => newer.add(member)),
      );
      const restate = [...found?.globals?.overrides.keys() ?? []];
      const rules = { choose, restate, recordSize, takes };
      const write = (sink: Sink, otherBytes: number): Promise<void> =>
        new Writer(feed, options, { ...rules, otherBytes }).writeTo(sink);
      await appendAt(archive, found?.end ?? 0, write, signal);
    });
  });
}

async function appendAt(
  archive: ArchiveFile,
  end: number,
  write: (sink: Sink, otherBytes: number) => Promise<void>,
  signal: AbortSignal | undefined,
): Promise<void> {
  const { file } = archive;
  const before = file.stat();
  const { size } = before;
  let isBlank = true;
  const check = (bytes: Borrowed): void => void (isBlank &&= isZero(bytes));
  await copyRange(file, [end, size], { write: check }, signal);
  archive.checkAlone(isUnchanged(before, file.stat()));
  if (isBlank) return appendInPlace(archive, end, (sink) => write(sink, end));
  // Another archive, say, follows the marker. It must not be written over.
  await archive.replace(async (sink) => {
    await copyRange(file, [0, end], sink, signal);
    await write(sink, Math.max(end, size - END_MARKER_SIZE));
    await copyRange(file, [end + END_MARKER_SIZE, size], sink, signal);
  }, { fsync: true, isCopy: true });
}
