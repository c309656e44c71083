import { dirname, resolve } from "@std/path";
import { ByteReader } from "../byte_reader.ts";
import type { WriteOptions } from "../input.ts";
import { type TarInputs, writeTar } from "../write.ts";
import { type Sink, Writer } from "../writer.ts";
import { asOutput, copyRange, FileSink, replaceFile } from "./archive_file.ts";
import * as system from "./system.ts";
import { File, isGranted, quietly, typeOf } from "./system.ts";

/** Options of {@link saveTar}. */
export interface SaveOptions extends WriteOptions {
  /** Waits until the file, and its name in its directory, is on the disk. */
  fsync?: boolean;
}

type Fill = (sink: Sink) => Promise<void>;

/**
 * Saves entries to an archive file, which appears whole or not at all. Without
 * compression, a body of unknown size is written without being buffered.
 *
 * ```ts
 * import { readTree, saveTar } from "@tartan/tar/fs";
 *
 * const out = await Deno.makeTempDir();
 * await saveTar(`${out}/schema.tgz`, readTree("schema"), { compression: "gzip" });
 * await Deno.remove(out, { recursive: true });
 * ```
 */
export async function saveTar(
  path: string,
  entries: TarInputs,
  options: SaveOptions = {},
): Promise<void> {
  const fill: Fill = async (sink) => {
    if (!options.compression) return new Writer(entries, sink, options).run();
    const chunks = new ByteReader(writeTar(entries, options));
    try {
      for await (const chunk of chunks) await sink.write(chunk);
    } finally {
      await chunks.close();
    }
  };
  const directory = dirname(resolve(path));
  const mayRename = isGranted("read", directory) &&
    isGranted("write", directory);
  const isConfined = !mayRename && isGranted("write", path);
  const mayLook = !isConfined || isGranted("read", path);
  const old = mayLook ? system.find(path, system.stat) : undefined;
  if (old && typeOf(old) !== "file") await saveToSpecial(path, fill);
  else if (isConfined) await saveInPlace(path, fill, options.fsync);
  else await replaceFile(path, fill, options.fsync);
}

/** A pipe or device is written into, never replaced. */
async function saveToSpecial(path: string, fill: Fill): Promise<void> {
  const file = new File(path, "w");
  try {
    await fill({ write: (chunk) => file.write(chunk, null) });
  } finally {
    file.close();
  }
}

/**
 * Deno may grant the file alone, which leaves no room for one beside it. Then
 * the new archive is written behind the old, and moved forward once it is whole.
 */
async function saveInPlace(
  path: string,
  fill: Fill,
  fsync?: boolean,
): Promise<void> {
  const [file, isNew] = openOrCreate(path);
  const stat = file.stat();
  try {
    const sink = new FileSink(file, stat.size);
    try {
      await asOutput(path, stat, () => fill(sink));
    } catch (error) {
      quietly(() => isNew ? system.unlink(path) : file.truncate(stat.size));
      throw error;
    }
    if (stat.size > 0) {
      await copyRange(
        file,
        [stat.size, stat.size + sink.size],
        new FileSink(file),
      );
      file.truncate(sink.size);
    }
    if (fsync) await file.sync();
  } finally {
    file.close();
  }
}

/** Opens a file to write in, and says whether that made it. */
function openOrCreate(path: string): [File, boolean] {
  try {
    return [new File(path, isGranted("read", path) ? "wx+" : "wx"), true];
  } catch (error) {
    if (system.errno(error) !== "EEXIST") throw error;
    return [new File(path, "r+"), false];
  }
}
