import type { TarWarning } from "../../../codec/error.ts";
import { abortable, ignore } from "../../stream/abort.ts";
import { errno } from "../../stream/runtime_error.ts";
import {
  feedOf,
  type TarInputs,
  type WriteOptions,
} from "../../write/input.ts";
import { Writer, type WriteRules } from "../../write/writer.ts";
import { mayWriteBeside } from "../paths.ts";
import { nodeFs } from "../runtime.ts";
import { ioError, isGranted, quietly } from "../system.ts";
import { ArchiveFile, isDescriptor } from "./archive_file.ts";
import { copyRange, FileSink } from "./file_sink.ts";
import { queueEdit } from "./lock.ts";
import { checkSuffix } from "./suffix.ts";
import * as system from "../system.ts";

/** Options of {@link saveTar}. */
export interface SaveOptions extends WriteOptions {
  /** Waits until the file, and its name in its directory, is on the disk. */
  fsync?: boolean;
  /** Hears of a file's name that promises another compression than it gets. */
  onWarning?: (warning: TarWarning) => void;
}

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
export function saveTar(
  path: string | URL,
  entries: TarInputs,
  options: SaveOptions = {},
): Promise<void> {
  return save(path, entries, options);
}

/** {@link saveTar}, under rules that users cannot set. */
export async function save(
  path: string | URL,
  entries: TarInputs,
  options: SaveOptions,
  rules?: WriteRules,
): Promise<void> {
  const { signal, fsync } = options;
  const feed = feedOf(entries);
  try {
    const archive = new ArchiveFile(path);
    const { target } = archive;
    checkSuffix(archive.path, options);
    let isInPlace = !mayWriteBeside(target) && isGranted("write", target);
    const writer = new Writer(feed, options, {
      ...rules,
      takes: "fsync onWarning/onwarn",
      choose: (input) =>
        archive.isItself(input, !isInPlace) ? undefined : input,
    });
    const writeInto = (): Promise<void> =>
      saveToSpecial(archive.path, writer, options);
    if (isDescriptor(target)) return await queueEdit(target, signal, writeInto);
    if (isSpecial(target)) return await writeInto();
    const missing = isInPlace ? "create" : "allow";
    await archive.edit({ missing, signal }, async () => {
      let hasBegun = false;
      try {
        const fill = (sink: FileSink): Promise<void> => {
          hasBegun = true;
          return writer.writeTo(sink);
        };
        if (!isInPlace) return await archive.replace(fill, { fsync });
      } catch (error) {
        isInPlace = !hasBegun && archive.file && errno(error) === "EACCES";
        if (!isInPlace) throw error;
      }
      await saveInPlace(archive, writer, fsync);
    });
  } catch (error) {
    await feed.close(error);
    throw error;
  }
}

/** Whether a path is a pipe or a device, which is never replaced. */
function isSpecial(target: string): boolean {
  const stat = isGranted("read", target) && system.find(target);
  return stat ? system.fileType(stat) !== "file" : false;
}

/** Writes into a pipe, a device or a descriptor, any of which may block. */
async function saveToSpecial(
  path: string,
  writer: Writer,
  { signal, fsync }: SaveOptions,
): Promise<void> {
  const fail = (cause: unknown): never => {
    throw ioError("write", path, cause);
  };
  const opening = nodeFs().promises.open(path, "w").catch(fail);
  try {
    const handle = await abortable(opening, signal);
    await writer.writeTo({
      write: (chunk) => abortable(handle.writeFile(chunk).catch(fail), signal),
    });
    const stat = fsync && await handle.stat().catch(fail);
    if (stat && (stat.isFile() || stat.isBlockDevice())) {
      await handle.sync().catch(fail);
    }
    await handle.close().catch(fail);
  } catch (error) {
    opening.then((handle) => handle.close()).catch(ignore);
    throw error;
  }
}

/**
 * Deno or the system may grant the file alone, with no room for one beside it.
 * Then the new archive is written behind the old, and moved once it is whole.
 */
async function saveInPlace(
  { file, stat: { size } }: ArchiveFile,
  writer: Writer,
  fsync?: boolean,
): Promise<void> {
  const sink = new FileSink(file, size);
  try {
    await writer.writeTo(sink);
  } catch (error) {
    quietly(() => file.truncate(size));
    throw error;
  }
  if (size > 0) {
    // No abort may stop this halfway.
    await copyRange(file, [size, size + sink.size], new FileSink(file));
    file.truncate(sink.size);
  }
  if (fsync) await file.sync();
}
