import { ByteReader } from "../../stream/byte_reader.ts";
import type { WriteOptions } from "../../write/input.ts";
import { type TarInputs, writeTar } from "../../write/write_tar.ts";
import { type Sink, Writer } from "../../write/writer.ts";
import {
  asOutput,
  copyRange,
  FileSink,
  mayReplace,
  replaceFile,
} from "./file_sink.ts";
import * as system from "../system.ts";
import { File, isGranted, quietly, typeOf } from "../system.ts";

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
  let hasBegun = false;
  const fill: Fill = async (sink) => {
    hasBegun = true;
    if (!options.compression) return new Writer(entries, sink, options).run();
    const chunks = new ByteReader(writeTar(entries, options));
    try {
      for await (const chunk of chunks) await sink.write(chunk);
    } finally {
      await chunks.close();
    }
  };
  const isConfined = !mayReplace(path) && isGranted("write", path);
  const mayLook = !isConfined || isGranted("read", path);
  const old = mayLook ? system.find(path, system.stat) : undefined;
  if (old && typeOf(old) !== "file") {
    return system.writeSpecial(
      path,
      writeTar(entries, options),
      options.signal,
    );
  }
  if (isConfined) return saveInPlace(path, fill, options.fsync);
  await replaceFile(path, fill, options.fsync).catch((error) => {
    if (hasBegun || !old || system.errno(error) !== "EACCES") throw error;
    return saveInPlace(path, fill, options.fsync);
  });
}

/**
 * Deno or the system may grant the file alone, with no room for one beside it.
 * Then the new archive is written behind the old, and moved once it is whole.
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
