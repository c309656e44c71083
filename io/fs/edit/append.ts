import { BLOCK_SIZE } from "../../../schema/layout.ts";
import { END_MARKER_SIZE, isZero } from "../../../codec/block.ts";
import { quote, TarError } from "../../../codec/error.ts";

import { ReadAhead } from "../../source/read_ahead.ts";
import { type Scan, scan } from "../../archive/scan.ts";
import type { WriteOptions } from "../../write/input.ts";
import type { TarInputs } from "../../write/write_tar.ts";
import { type Sink, Writer } from "../../write/writer.ts";
import {
  asOutput,
  copyRange,
  FileSink,
  inTurn,
  replaceFile,
} from "./file_sink.ts";
import { fileSource } from "../file_source.ts";
import { Newer } from "./newer.ts";
import { saveTar } from "./save.ts";
import { File, find, quietly, stat } from "../system.ts";

/** Options of {@link appendTar} and {@link updateTar}. */
export interface AppendOptions
  extends Omit<WriteOptions, "compression" | "level"> {
  /** Appends to the last of several archives that were concatenated. */
  ignoreZeros?: boolean;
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
export async function appendTar(
  path: string,
  entries: TarInputs,
  options: AppendOptions = {},
): Promise<void> {
  await inTurn(
    path,
    async () => append(path, await survey(path, options), entries, options),
  );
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
export async function updateTar(
  path: string,
  entries: TarInputs,
  options: AppendOptions = {},
): Promise<string[]> {
  return await inTurn(path, async () => {
    const found = await survey(path, options);
    const newer = new Newer(entries, found?.entries ?? []);
    await append(path, found, newer, options);
    return newer.paths;
  });
}

/** Scans the archive, unless there is none yet. */
async function survey(
  path: string,
  { limits, signal, ignoreZeros }: AppendOptions,
): Promise<Scan | undefined> {
  if (!find(path, stat)?.size) return undefined;
  return await scan(new ReadAhead(fileSource(path), signal), {
    limits,
    ignoreZeros,
  });
}

async function append(
  path: string,
  found: Scan | undefined,
  entries: TarInputs,
  options: AppendOptions,
): Promise<void> {
  if ((options as WriteOptions).compression) {
    const message = `Cannot append to ${quote(path)} with compression`;
    throw new TarError("not-seekable", message, { path });
  }
  if (!found) return saveTar(path, entries, options);
  const { end, globals } = found.decoder;
  const write = (sink: Sink): Promise<void> => {
    const writer = new Writer(entries, sink, options);
    writer.restate = [...globals?.overrides.keys() ?? []];
    return writer.run();
  };
  const file = new File(path, "r+");
  try {
    if (await isBlankFrom(file, end)) {
      return await appendInPlace(file, end, write);
    }
    // Another archive, say, follows the marker. It must not be written over.
    await replaceFile(path, async (sink) => {
      await copyRange(file, [0, end], sink, options.signal);
      await write(sink);
      await copyRange(
        file,
        [end + END_MARKER_SIZE, file.stat().size],
        sink,
        options.signal,
      );
      file.close();
    }, true);
  } finally {
    file.close();
  }
}

async function isBlankFrom(file: File, start: number): Promise<boolean> {
  let isBlank = true;
  const write = (bytes: Uint8Array): void => void (isBlank &&= isZero(bytes));
  await copyRange(file, [start, file.stat().size], { write });
  return isBlank;
}

// The old end marker stays in place while all that is new is written behind
// it. Overwriting the marker, its first block last, then commits.
async function appendInPlace(
  file: File,
  end: number,
  write: (sink: Sink) => Promise<void>,
): Promise<void> {
  const before = file.stat();
  const sink = new FileSink(file, end, END_MARKER_SIZE);
  try {
    await asOutput(file.path, before, () => write(sink));
    file.truncate(end + sink.size);
    await file.sync();
    file.write(sink.held.subarray(BLOCK_SIZE), end + BLOCK_SIZE);
    file.write(sink.held.subarray(0, BLOCK_SIZE), end);
  } catch (error) {
    // Cutting back and growing again restores the marker and its padding.
    quietly(() => [end, before.size].forEach((size) => file.truncate(size)));
    throw error;
  }
  await file.sync();
}
