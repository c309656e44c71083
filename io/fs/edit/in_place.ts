// Appends in place, so that a killed process leaves the old archive valid. The
// old end marker (two blocks) stays, and we write a "mark" after it: one block
// that identifies an unfinished append. The first three blocks of the new data
// are held in memory, and the rest is written after the mark. Writing those
// three blocks over the end marker and the mark commits the append.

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

/**
 * Writes entries at `end`. The file must have nothing after `end` that is worth
 * keeping.
 */
export async function appendInPlace(
  archive: ArchiveFile,
  end: number,
  write: (sink: Sink) => Promise<void>,
): Promise<void> {
  const { file } = archive;
  const { size } = file.stat();
  const mark = encodeMark(end, end + END_MARKER_SIZE);
  // Checks that our mark is still there. If another process ignored our lock
  // and also appended, it has overwritten the mark.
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
    // Write a second mark at the end of the file. If we are killed while
    // overwriting the first mark, the second still identifies the unfinished
    // append.
    const last = end + Math.max(HELD, sink.size);
    archive.checkAlone(isOurs());
    file.write(encodeMark(end, last), last);
    file.truncate(last + BLOCK_SIZE);
    await file.sync();
    archive.checkAlone(isOurs());
    isCommitting = true;
    // A write within one page is atomic, even if the process is killed. So
    // split the commit at the page boundary, and write the part with the first
    // block last.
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

/**
 * Restores the end marker at `end`, and pads or truncates the file to `size`.
 */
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
  // Roll back only if the mark is at the offset that it records. If the archive
  // has moved within the file, for example by `cat`, the mark's offsets are
  // wrong.
  if (at === last && end < at && isZero(blockAt(file, end))) restore(file, end);
}

/** Whether the block at `offset` is the mark of an unfinished edit. */
export function hasMarkAt(file: DiskFile, offset: number): boolean {
  return decodeMark(blockAt(file, offset)) !== undefined;
}
