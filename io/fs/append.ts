import { BLOCK_SIZE } from "../../schema/layout.ts";
import { END_MARKER_SIZE } from "../../codec/block.ts";
import { quote, TarError } from "../../codec/error.ts";
import type { TarHeader } from "../../codec/header.ts";
import type { Keyword } from "../../codec/overrides.ts";
import { Names } from "../archive/names.ts";
import { ReadAhead } from "../archive/read_ahead.ts";
import { type Scan, scan } from "../archive/scan.ts";
import { Feed } from "../feed.ts";
import type { TarInput, WriteOptions } from "../input.ts";
import type { TarInputs } from "../write.ts";
import { Writer } from "../writer.ts";
import { asOutput, FileSink } from "./archive_file.ts";
import { fileSource } from "./file_source.ts";
import { saveTar } from "./save.ts";
import { File, find, quietly, stat } from "./system.ts";

/** Options of {@link appendTar} and {@link updateTar}. */
export type AppendOptions = Omit<WriteOptions, "compression" | "level">;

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
  await append(path, await survey(path, options), entries, options);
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
  const found = await survey(path, options);
  const names = new Names<TarHeader>();
  for (const entry of found?.entries ?? []) names.add(entry);
  const added: string[] = [];
  const feed = new Feed<TarInput>(entries);
  const newer: AsyncIterator<TarInput> = {
    async next() {
      for (;;) {
        const step = await feed.next();
        if (step.done) return step;
        if (!isNewer(step.value, names.get(step.value.path))) continue;
        added.push(step.value.path);
        return step;
      }
    },
    return: (value) => feed.close(value).then(() => ({ done: true, value })),
  };
  await append(path, found, { [Symbol.asyncIterator]: () => newer }, options);
  return added;
}

function isNewer(
  { mtime = new Date() }: TarInput,
  stored?: TarHeader,
): boolean {
  if (!stored) return true;
  // Most formats store whole seconds, and a lost fraction is no change.
  const unit = +stored.mtime % 1000 === 0 ? 1000 : 1;
  return Math.floor(+mtime / unit) * unit > +stored.mtime;
}

/** Scans the archive, unless there is none yet. */
async function survey(
  path: string,
  { limits, signal }: AppendOptions,
): Promise<Scan | undefined> {
  if (!find(path, stat)?.size) return undefined;
  return await scan(new ReadAhead(fileSource(path), signal), { limits });
}

// The old end marker stays in place while all that is new is written behind
// it. Overwriting the marker, its first block last, then commits.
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
  const file = new File(path, "r+");
  try {
    const before = file.stat();
    const sink = new FileSink(file, end, END_MARKER_SIZE);
    const writer = new Writer(entries, sink, options);
    writer.restate = [...globals?.overrides.keys() ?? []] as Keyword[];
    try {
      await asOutput(path, before, () => writer.run());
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
  } finally {
    file.close();
  }
}
