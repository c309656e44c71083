// Appending in place. The old end marker stays, followed by an "unfinished
// append" block, while the new data is written after them. Its first three
// blocks are held back; writing them over those three commits.

import { END_MARKER_SIZE, isZero } from "../../../codec/block.ts";
import { decodeMark, encodeMark } from "../../../codec/unfinished.ts";
import { BLOCK_SIZE } from "../../../schema/layout.ts";
import { type Bytes, concat } from "../../stream/bytes.ts";
import type { Sink } from "../../write/sink.ts";
import { quietly } from "../system/calls.ts";
import type { DiskFile } from "../system/file.ts";
import { FileSink } from "../system/file_sink.ts";
import type { ArchiveFile } from "./archive_file.ts";

const HELD = END_MARKER_SIZE + BLOCK_SIZE;
const ATOMIC_WRITE = 2 ** 12;

function blockAt(file: DiskFile, offset: number): Bytes {
  const block = new Uint8Array(BLOCK_SIZE);
  file.read(block, offset);
  return block;
}

/** Writes entries at `end`, after which the file has nothing to keep. */
export async function appendInPlace(
  archive: ArchiveFile,
  end: number,
  write: (sink: Sink) => Promise<void>,
): Promise<void> {
  const { file } = archive;
  const { size } = file.stat();
  const mark = encodeMark(end, end + END_MARKER_SIZE);
  // A process that ignores our lock would have replaced the mark with its own.
  const isOurs = (): boolean =>
    blockAt(file, end + END_MARKER_SIZE).every((byte, i) => byte === mark[i]);
  const sink = new FileSink(
    file,
    end,
    HELD,
    () => archive.checkAlone(isOurs()),
  );
  let isCommitting = false;
  try {
    file.write(concat([new Uint8Array(END_MARKER_SIZE), mark]), end);
    await write(sink);
    // This second mark outlasts the first, for a kill in the midst of committing.
    const last = end + Math.max(HELD, sink.size);
    archive.checkAlone(isOurs());
    file.write(encodeMark(end, last), last);
    file.truncate(last + BLOCK_SIZE);
    await file.sync();
    archive.checkAlone(isOurs());
    isCommitting = true;
    // A write within one page is whole or absent. The first block goes last.
    const edge = ATOMIC_WRITE - end % ATOMIC_WRITE;
    file.write(sink.held.subarray(edge), end + edge);
    file.write(sink.held.subarray(0, edge), end);
    file.truncate(end + sink.size);
  } catch (error) {
    quietly(() => {
      if (isCommitting || isOurs()) restore(file, end, size);
    });
    throw error;
  }
  await file.sync();
}

/** Puts the end marker back, and pads or cuts the file to a size. */
function restore(
  file: DiskFile,
  end: number,
  size = end + END_MARKER_SIZE,
): void {
  file.write(new Uint8Array(END_MARKER_SIZE), end);
  file.truncate(end + END_MARKER_SIZE);
  file.truncate(size);
}

/** Undoes an append that was killed between its two commit writes. */
export function rollBack(file: DiskFile): void {
  const last = file.stat().size - BLOCK_SIZE;
  const [end, at] = last >= 0 && decodeMark(blockAt(file, last)) || [];
  // A mark that has moved, as by `cat`, has an offset of some other file.
  if (at === last && end < at && isZero(blockAt(file, end))) restore(file, end);
}

/** Whether a killed edit has left its mark at an offset. */
export function hasMarkAt(file: DiskFile, offset: number): boolean {
  return decodeMark(blockAt(file, offset)) !== undefined;
}
