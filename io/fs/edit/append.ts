import { padded } from "../../../codec/block.ts";
import { cannot } from "../../../codec/error.ts";
import { resolveLimits } from "../../../codec/limits.ts";
import type { ParseOptions } from "../../../codec/parse_options.ts";
import { takeOptions } from "../../options/take_options.ts";
import { closing } from "../../runtime/abort.ts";
import type { Origin } from "../../stream/entry_source.ts";
import type { TarInputs } from "../../stream/tar_input.ts";
import { Entries } from "../../write/entries.ts";
import { toItem } from "../../write/item.ts";
import {
  checkRecordSize,
  fileRecordSize,
  isCompressed,
  type WriteOptions,
} from "../../write/options.ts";
import type { Sink } from "../../write/sink.ts";
import { Writer, type WriteRules } from "../../write/writer.ts";
import { copyRange } from "../system/file_sink.ts";
import { ArchiveFile } from "./archive_file.ts";
import { appendInPlace } from "./in_place.ts";
import type { Waiting } from "./lock.ts";
import { StoredMembers } from "./stored_members.ts";
import { checkPlainName } from "./suffix.ts";
import { type Survey, survey } from "./survey.ts";
import { Updater } from "./updater.ts";

/** Options of {@link appendTar} and {@link updateTar}. */
export interface AppendOptions
  extends
    Omit<WriteOptions, "compression" | "level" | "seekable">,
    Pick<ParseOptions, "ignoreZeros" | "requireEndMarker" | "onWarning"> {
  /**
   * An append cannot compress, so only `"none"` is accepted. It allows an
   * uncompressed archive to be created even under a name such as `a.tgz`.
   */
  compression?: WriteOptions["compression"] | undefined;
}

/**
 * Adds entries to the end of an uncompressed archive file, which is created if it is
 * missing. If the call fails, the archive has exactly its old members. A kill never
 * leaves an archive that reads as complete with only some of the new entries.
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
 * Like {@link appendTar}, but adds an entry only if it is missing from the
 * archive, or is newer than the archive's copy. If the times are equal, a file
 * is added if its size differs. Resolves to the paths that were added.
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

/** Internal settings of an append, which only the CLI uses. */
export interface AppendRules
  extends Pick<WriteRules, "gnuOwner" | "links">, Pick<Waiting, "onWait"> {
  /**
   * Returns the current entry's time for the comparison with the archive's
   * copy. Set this if that time differs from the `mtime` that will be written,
   * as with `--clamp-mtime`.
   */
  timeOf?: (() => Date) | undefined;
  /** Called with the archive's members, before an update asks for its first entry. */
  onStored?: ((stored: StoredMembers) => void) | undefined;
  /**
   * If set, the call behaves like {@link updateTar}, and pushes the path of
   * each added entry onto this array.
   */
  added?: string[] | undefined;
}

/** Like {@link updateTar}, but also accepts internal settings (`rules`). */
export async function update(
  path: string | URL,
  entries: TarInputs,
  options: AppendOptions,
  rules?: AppendRules,
): Promise<string[]> {
  const added: string[] = [];
  await append(path, entries, options, { ...rules, added });
  return added;
}

/** Like {@link appendTar}, but also accepts internal settings. */
export async function append(
  path: string | URL,
  inputs: TarInputs,
  given: AppendOptions,
  { gnuOwner, links, onWait, timeOf, onStored, added }: AppendRules = {},
): Promise<void> {
  const entries = new Entries(inputs, toItem);
  await closing(entries, undefined, async () => {
    const archive = new ArchiveFile(path);
    const options = takeAppendOptions(archive.path, given, entries.origin);
    const { limits, signal, ignoreZeros, requireEndMarker, onWarning } =
      options;
    const reading = {
      limits,
      signal,
      ignoreZeros,
      requireEndMarker,
      onWarning,
    };
    await archive.edit({ missing: "create", signal, onWait }, async () => {
      if (archive.stat.size === 0 && options.compression !== "none") {
        checkPlainName(archive.path);
      }
      const stored = added &&
        new StoredMembers(archive.file, archive.stat.mtime);
      const found = await survey(
        archive,
        reading,
        stored && ((member) => stored.add(member)),
      );
      if (stored) onStored?.(stored);
      const updater = stored &&
        new Updater(stored, options, { added, timeOf, isList: entries.isList });
      const rules: WriteRules = {
        gnuOwner,
        restate: found.globalKeywords,
        links: {
          isAppending: found.end > 0,
          skipsEntries: updater !== undefined,
          ...links,
        },
        isLeftOut: (item) => archive.isItself(item, false),
        choose: updater && ((...args) => updater.choose(...args)),
      };
      const write = (sink: Sink, otherBytes: number): Promise<void> =>
        new Writer(entries, options, { ...rules, otherBytes }).writeTo(sink);
      try {
        await appendTo(archive, found, write, signal);
      } finally {
        updater?.close();
      }
    });
  });
}

function takeAppendOptions(
  path: string,
  given: AppendOptions,
  origin: Origin | undefined,
): AppendOptions {
  const options = takeOptions("append", given, origin?.options);
  if (isCompressed(options)) {
    throw cannot("append to", path, "an append cannot use compression", {
      code: "not-seekable",
    });
  }
  resolveLimits(options.limits);
  checkRecordSize(options);
  return { ...options, recordSize: fileRecordSize(options) };
}

async function appendTo(
  archive: ArchiveFile,
  { end, tailStart, size }: Survey,
  write: (sink: Sink, otherBytes: number) => Promise<void>,
  signal: AbortSignal | undefined,
): Promise<void> {
  if (tailStart === undefined) {
    return await appendInPlace(archive, end, (sink) => write(sink, end));
  }
  // Other data, such as a signature, follows the end marker. An append in place
  // would overwrite that data, so we write a new copy of the archive.
  await archive.replace(async (sink) => {
    await copyRange(archive.file, [0, end], sink, signal);
    await write(sink, end + padded(size - tailStart));
    await copyRange(archive.file, [tailStart, size], sink, signal);
  }, { fsync: true, isCopy: true });
}
