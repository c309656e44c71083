import { isZero } from "../../../codec/block.ts";
import { Decoder, type Member } from "../../../codec/decoder.ts";
import { cannot } from "../../../codec/error.ts";
import type { Keyword } from "../../../codec/overrides.ts";
import type { ParseOptions } from "../../../codec/parse_options.ts";
import { BLOCK_SIZE } from "../../../schema/layout.ts";
import { compressionName } from "../../compression/decompress.ts";
import type { ReadOptions } from "../../read/options.ts";
import { readTail, scan } from "../../read/scan.ts";
import { closing } from "../../runtime/abort.ts";
import { isSliceOver, nextSlice } from "../../runtime/time_slice.ts";
import type { DiskFile } from "../system/file.ts";
import { fileBytes } from "../system/file_source.ts";
import type { ArchiveFile } from "./archive_file.ts";
import { hasMarkAt, rollBack } from "./in_place.ts";

/** How an archive file is read for an edit. */
export type SurveyOptions = ParseOptions & Pick<ReadOptions, "signal">;

/** Where an archive's parts are. */
export interface Survey {
  /** Where the last member ends. */
  end: number;
  /** Where other data starts after the end marker, if the file has any that must be kept. */
  tailStart: number | undefined;
  /** The size of the file. */
  size: number;
  /** The keywords of the global PAX records that are in force at the end. */
  globalKeywords: Keyword[];
}

type Visit = (member: Member, decoder: Decoder) => void;

/**
 * Reads an archive before an edit, and removes any data that a killed edit left
 * behind. It calls `visit` with each member. It also records the file's state,
 * so that the edit fails if another program changes the file from now on.
 */
export async function survey(
  archive: ArchiveFile,
  options: SurveyOptions,
  visit?: Visit,
): Promise<Survey> {
  const { file } = archive;
  rollBack(file);
  archive.noteState();
  if (archive.stat.size === 0) {
    return { end: 0, tailStart: undefined, size: 0, globalKeywords: [] };
  }
  const decoder = await readMembers(file, options, visit);
  const { end, tail } = decoder;
  const isStale = tail?.finish() === "stale";
  let tailStart = isStale
    ? undefined
    : await findData(file, end, options.signal);
  const markOffset = tailStart !== undefined && hasMarkAt(file, tailStart)
    ? tailStart
    : tail?.markOffset;
  archive.checkUnchanged();
  if (markOffset !== undefined) {
    file.truncate(markOffset);
    archive.noteState();
    if (markOffset === tailStart) tailStart = undefined;
  }
  const globalKeywords = [...decoder.globals?.overrides.keys() ?? []];
  return { end, tailStart, size: archive.stat.size, globalKeywords };
}

/** Calls `visit` with each member of an uncompressed archive file. */
export async function readMembers(
  file: DiskFile,
  options: SurveyOptions,
  visit?: Visit,
): Promise<Decoder> {
  const decoder = new Decoder(options, () => ({}));
  const input = fileBytes(file);
  await closing(input, options.signal, async () => {
    const compression = compressionName(await input.peek(BLOCK_SIZE));
    if (compression) {
      const why = `it is compressed with ${compression}; decompress it first`;
      throw cannot("edit", file.path, why, { code: "not-seekable" });
    }
    await scan(input, decoder, {}, (member) => visit?.(member, decoder));
    await readTail(input, decoder.tail);
  });
  return decoder;
}

/** The offset of the first block from `start` on that is not all zeros. */
async function findData(
  file: DiskFile,
  start: number,
  signal?: AbortSignal,
): Promise<number | undefined> {
  const buffer = new Uint8Array(2 ** 14);
  for (let offset = start;; offset += buffer.length) {
    const bytes = buffer.subarray(0, file.read(buffer, offset));
    if (bytes.length === 0) return undefined;
    if (!isZero(bytes)) {
      const index = bytes.findIndex((byte) => byte !== 0);
      return offset + index - index % BLOCK_SIZE;
    }
    if (isSliceOver()) await nextSlice();
    signal?.throwIfAborted();
  }
}
