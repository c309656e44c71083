import { padded } from "../../../codec/block.ts";
import type { Member } from "../../../codec/decoder.ts";
import type { TarHeader } from "../../../codec/header.ts";
import { resolveLimits } from "../../../codec/limits.ts";
import { type Keyword, KEYWORDS } from "../../../codec/overrides.ts";
import { Slice } from "../../archive/slice.ts";
import { takeOptions } from "../../options/take_options.ts";
import type { ReadOptions } from "../../read/options.ts";
import { passes } from "../../select/callbacks.ts";
import { WantedNames } from "../../select/members.ts";
import type { Borrowed } from "../../stream/bytes.ts";
import type { TarInput } from "../../stream/tar_input.ts";
import { Entries } from "../../write/entries.ts";
import { toItem } from "../../write/item.ts";
import {
  checkRecordSize,
  endSize,
  fileRecordSize,
  type WriteOptions,
} from "../../write/options.ts";
import type { Sink } from "../../write/sink.ts";
import { Writer } from "../../write/writer.ts";
import type { DiskFile } from "../system/file.ts";
import { copyRange, type FileSink } from "../system/file_sink.ts";
import { ArchiveFile, changedMeanwhile } from "./archive_file.ts";
import { planRepairs, type Repair } from "./link_repair.ts";
import { MemberMap, type Range } from "./member_map.ts";
import { readMembers, type Survey, survey } from "./survey.ts";

/** Options of {@link deleteFromTar}. */
export type DeleteOptions =
  & Pick<ReadOptions, "ignoreZeros" | "requireEndMarker" | "limits" | "signal">
  & Pick<WriteOptions, "recordSize">;

/**
 * Removes members from an uncompressed archive file. `members` is a list of
 * names, or a function that returns `true` for a member to remove. A name also
 * matches everything below it. Other members are copied unchanged, except that
 * a hard link whose target is removed gets the target's content. The new archive
 * is completed before it replaces the old one, so a failure while writing it
 * leaves the file unchanged.
 *
 * ```ts
 * import { deleteFromTar, saveTar } from "@tartan/tar/fs";
 *
 * const file = await Deno.makeTempFile();
 * await saveTar(file, [{ path: "keep.txt" }, { path: "logs/old.txt" }]);
 * await deleteFromTar(file, ["logs"]);
 * await Deno.remove(file);
 * ```
 */
export function deleteFromTar(
  path: string | URL,
  members: readonly string[] | ((entry: TarHeader) => boolean),
  options: DeleteOptions = {},
): Promise<void> {
  return deleteMembers(path, members, options);
}

/**
 * Like {@link deleteFromTar}, but calls `onWait` if it has to wait long for the
 * lock.
 */
export async function deleteMembers(
  path: string | URL,
  members: Parameters<typeof deleteFromTar>[1],
  given: DeleteOptions,
  onWait?: () => void,
): Promise<void> {
  const options = takeOptions("delete", given);
  checkRecordSize(options);
  const { signal } = options;
  const choice = typeof members === "function"
    ? members
    : new WantedNames(members);
  const goes = (header: TarHeader): boolean =>
    choice instanceof WantedNames
      ? choice.has(header.path)
      : passes(choice, header);
  const archive = new ArchiveFile(path);
  await archive.edit({ missing: "fail", signal, onWait }, async () => {
    const map = new MemberMap();
    const found = await survey(
      archive,
      { ...options, ...map.hooks },
      (member, decoder) => {
        map.add(member, decoder, goes(member.header));
      },
    );
    if (choice instanceof WantedNames) choice.checkFound();
    if (!map.hasDoomed) return;
    const replacements = await replacementsFor(archive.file, map, options);
    await archive.replace(
      (sink) =>
        rewrite(archive.file, sink, { map, replacements, found }, options),
      { fsync: true, isCopy: true },
    );
  });
}

/** A member that must be rewritten: its new entry, and its old header. */
interface Replacement {
  input: TarInput;
  old: TarHeader;
}

/**
 * Returns the members that must be rewritten to keep hard links valid, keyed by
 * member number. It reads the archive again to get their headers.
 */
async function replacementsFor(
  file: DiskFile,
  map: MemberMap,
  options: DeleteOptions,
): Promise<Map<number, Replacement>> {
  const repairs = planRepairs(map);
  if (repairs.size === 0) return new Map();
  const needed = new Set(repairs.keys());
  for (const repair of repairs.values()) {
    needed.add(repair.kind === "link" ? repair.like : repair.file);
  }
  const members = new Map<number, Member>();
  let count = 0;
  await readMembers(file, options, (member) => {
    if (needed.has(count)) members.set(count, member);
    count++;
  });
  if (members.size < needed.size) throw changedMeanwhile(file.path);
  const replacementFor = (number: number, repair: Repair): Replacement => {
    const old = members.get(number)!.header;
    const input = repair.kind === "link"
      ? {
        ...members.get(repair.like)!.header,
        linkPath: map.model.nameOf(repair.holder),
      }
      : withContent(file, members.get(repair.file)!);
    return { input: { ...input, path: old.path }, old };
  };
  return new Map(
    [...repairs].map((
      [number, repair],
    ) => [number, replacementFor(number, repair)]),
  );
}

function withContent(file: DiskFile, { header, start }: Member): TarInput {
  const read = (offset: number, max: number): Promise<Borrowed> => {
    const bytes = new Uint8Array(Math.min(max, 2 ** 20));
    const count = file.read(bytes, start + offset);
    if (count === 0) throw changedMeanwhile(file.path);
    return Promise.resolve(bytes.subarray(0, count));
  };
  return {
    ...header,
    body: new Slice({ header, read, limits: resolveLimits() }, 0, header.size),
  };
}

/** Copies an archive without the deleted members, and with the replacements. */
async function rewrite(
  file: DiskFile,
  sink: FileSink,
  { map, replacements, found }: {
    map: MemberMap;
    replacements: Map<number, Replacement>;
    found: Survey;
  },
  options: DeleteOptions,
): Promise<void> {
  const { signal } = options;
  const copy = (range: Range): Promise<void> =>
    copyRange(file, range, sink, signal);
  let copiedTo = 0;
  for (let member = 0; member < map.model.length; member++) {
    const replacement = replacements.get(member);
    if (!replacement && !map.goes(member)) continue;
    const [start, end] = map.rangeOf(member);
    if (start > copiedTo) await copy([copiedTo, start]);
    for (const range of map.globalsInside(member)) await copy(range);
    if (replacement) await writeMember(replacement, sink, signal);
    copiedTo = end;
  }
  await copy([copiedTo, found.end]);
  const { tailStart = found.size, size } = found;
  const zeros = endSize(
    sink.size + padded(size - tailStart),
    fileRecordSize(options),
  );
  sink.write(new Uint8Array(zeros));
  await copy([tailStart, size]);
}

function writeMember(
  { input, old }: Replacement,
  sink: Sink,
  signal: AbortSignal | undefined,
): Promise<void> {
  // A global PAX record that applied to the old member would override the new
  // member's field too. So write these keywords as the new member's own
  // records.
  const restate = [...old.pax?.keys() ?? []].filter((key) =>
    KEYWORDS.has(key)
  ) as Keyword[];
  const format = input.format === "pax" ? "pax" : undefined;
  const rules = { restate, isPartial: true, links: { copiesLinks: true } };
  return new Writer(new Entries([input], toItem), {
    format,
    signal,
    allowUnsafePaths: true,
  }, rules).writeTo(sink);
}
