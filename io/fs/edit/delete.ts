import { END_MARKER_SIZE, padded } from "../../../codec/block.ts";
import type { Decoder, Member } from "../../../codec/decoder.ts";
import type { TarWarning } from "../../../codec/error.ts";
import type { TarHeader } from "../../../codec/header.ts";
import { checkKeys } from "../../../codec/options.ts";
import { type Keyword, KEYWORDS } from "../../../codec/overrides.ts";
import { CODECS } from "../../../codec/variant.ts";
import { BLOCK_SIZE } from "../../../schema/layout.ts";
import { TYPE_FLAGS } from "../../../schema/type_flags.ts";
import type { ReadOptions } from "../../read/reader.ts";
import { WantedNames } from "../../select/members.ts";
import { passes } from "../../select/selection.ts";
import { withRoom } from "../../stream/bytes.ts";
import { Feed } from "../../stream/feed.ts";
import type { TarInput } from "../../write/input.ts";
import { Writer } from "../../write/writer.ts";
import type { DiskFile } from "../system/file.ts";
import { copyRange, type FileSink } from "../system/file_sink.ts";
import { ArchiveFile } from "./archive_file.ts";
import { LinkRepair } from "./link_repair.ts";
import { survey } from "./survey.ts";

type Range = [start: number, end: number];

/**
 * Removes members from an uncompressed archive file: those named and all below
 * them, or those that a function picks. The rest keep their bytes, but a hard
 * link whose target goes takes over the content. The file is replaced in one
 * step, so a failure or a kill leaves it as it was.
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
  options: Pick<ReadOptions, "ignoreZeros" | "limits" | "signal"> = {},
): Promise<void> {
  return deleteMembers(path, members, options);
}

/** {@link deleteFromTar}, for a caller who hears of a long wait for the lock. */
export async function deleteMembers(
  path: string | URL,
  members: Parameters<typeof deleteFromTar>[1],
  options: ReadOptions,
  onWait?: () => void,
): Promise<void> {
  checkKeys(options, "ignoreZeros limits signal");
  const { limits, signal, ignoreZeros } = options;
  const reading = { limits, signal, ignoreZeros };
  const choice = typeof members === "function"
    ? members
    : new WantedNames(members);
  const archive = new ArchiveFile(path);
  await archive.edit({ missing: "fail", signal, onWait }, async () => {
    const links = new LinkRepair(archive.file);
    /** A bit for each member, set if it goes. */
    let doomed = new Uint8Array();
    let count = 0;
    await survey(archive.file, reading, (member) => {
      const { header } = member;
      const goes = choice instanceof WantedNames
        ? choice.has(header.path)
        : passes(choice, header);
      links.expect(member);
      doomed = withRoom(doomed, (count >>> 3) + 1);
      if (goes) doomed[count >>> 3] |= 1 << count % 8;
      count++;
    });
    if (choice instanceof WantedNames) choice.checkFound();
    if (!doomed.some(Boolean)) return;
    const total = count;
    /** Asked of each member in turn, on each pass. */
    const goes = (at = count++ % total): boolean =>
      (doomed[at >>> 3] >> at % 8 & 1) === 1;
    if (links.hasLinks) {
      await survey(archive.file, reading, (it) => links.trace(it, goes()));
    }
    const change = (member: Member): TarInput | "keep" | "drop" =>
      goes() ? "drop" : links.repair(member);
    await archive.replace(
      (sink) => rewrite(archive.file, sink, reading, change),
      { fsync: true, isCopy: true },
    );
  });
}

/** Copies an archive, but for the members that `change` drops or replaces. */
async function rewrite(
  file: DiskFile,
  sink: FileSink,
  options: ReadOptions,
  change: (member: Member) => TarInput | "keep" | "drop",
): Promise<void> {
  const { signal } = options;
  const { size } = file.stat();
  const copy = (range: Range) => copyRange(file, range, sink, signal);
  /**
   * The offset from which copying resumes. `dropping` is set from a removed or
   * replaced member until the next header, so that a hard link's data goes with
   * it.
   */
  let at = 0;
  let dropping: Decoder | undefined;
  // Global records are not any one member's, even if they stand inside one.
  let globals: Range[] = [];
  const onHeader = (block: Uint8Array, offset: number): void => {
    const { typeflag, size } = CODECS.v7.fields;
    dropping = undefined;
    if (typeflag.read(block) !== TYPE_FLAGS["pax-global"]) return;
    globals.push([offset, offset + BLOCK_SIZE + padded(size.read(block))]);
  };
  // That a hard link carries data shows only after it.
  const onWarning = ({ code }: TarWarning): void => {
    if (code === "ignored-data" && dropping) at = dropping.end;
  };
  const replace = async (
    { offset, pax }: TarHeader,
    inside: Range[],
    input: TarInput | "drop",
  ): Promise<void> => {
    await copy([at, offset]);
    for (const range of inside) if (range[0] > offset) await copy(range);
    at = dropping!.end;
    if (input === "drop") return;
    const restate = [...pax?.keys() ?? []].filter((key) => KEYWORDS.has(key));
    await new Writer(
      new Feed([input]),
      {
        format: input.format === "pax" ? "pax" : undefined,
        signal,
        allowUnsafePaths: true,
      },
      { restate: restate as Keyword[], isPartial: true },
    ).writeTo(sink);
  };
  const watching = { ...options, onHeader, onWarning };
  const { end } = await survey(file, watching, (member, decoder) => {
    const [outcome, inside] = [change(member), globals];
    globals = [];
    if (outcome === "keep") return;
    dropping = decoder;
    return replace(member.header, inside, outcome);
  });
  // Whatever follows the end marker is kept too.
  await copy([at, size]);
  sink.write(new Uint8Array(Math.max(0, end + END_MARKER_SIZE - size)));
}
