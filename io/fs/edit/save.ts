import type { TarWarning } from "../../../codec/error.ts";
import { takeOptions } from "../../options/take_options.ts";
import { closing } from "../../runtime/abort.ts";
import type { TarInputs } from "../../stream/tar_input.ts";
import { Entries } from "../../write/entries.ts";
import { toItem } from "../../write/item.ts";
import {
  checkRecordSize,
  checkWriterLimits,
  fileRecordSize,
  isCompressed,
  type WriteOptions,
} from "../../write/options.ts";
import type { Sink } from "../../write/sink.ts";
import { Writer, type WriteRules } from "../../write/writer.ts";
import { FileSink } from "../system/file_sink.ts";
import { blameOn, mayWriteBeside } from "../system/paths.ts";
import { ArchiveFile, isDescriptor } from "./archive_file.ts";
import { Digests } from "./digests.ts";
import { queueEdit, type Waiting } from "./lock.ts";
import { compressionFor } from "./suffix.ts";

/** Options of {@link saveTar}. */
export interface SaveOptions extends WriteOptions {
  /** Hashes the archive as it is written. `saveTar` then resolves to a {@link SavedTar}. */
  digest?: "sha256" | "sha512" | undefined;
  /**
   * If true, waits until the file and its directory entry are flushed to disk.
   */
  fsync?: boolean | undefined;
  /** Called if `compression` does not match the file's name. */
  onWarning?: ((warning: TarWarning) => void) | undefined;
}

/** The result of {@link saveTar} with the option `digest`. */
export interface SavedTar {
  /** The number of entries. */
  entries: number;
  /** The size of the file in bytes. */
  size: number;
  /** The digest of the file, such as `"sha256:HEX"`. */
  digest: string;
  /** The digest of the archive before compression, which OCI calls the diff ID. */
  tarDigest: string;
}

/**
 * Saves entries to an archive file, and resolves to its size and its digests.
 *
 * ```ts
 * import { readTree, saveTar } from "@tartan/tar/fs";
 *
 * const out = await Deno.makeTempDir();
 * const saved = await saveTar(`${out}/layer.tgz`, readTree("schema"), { digest: "sha256" });
 * console.log(saved.size, saved.digest, saved.tarDigest);
 * await Deno.remove(out, { recursive: true });
 * ```
 */
export function saveTar(
  path: string | URL,
  entries: TarInputs,
  options: SaveOptions & { digest: "sha256" | "sha512" },
): Promise<SavedTar>;
/**
 * Saves entries to an archive file. The new archive is completed before it
 * replaces an old file. A name such as `a.tgz` or `a.tar.zst` chooses the
 * compression. Without compression, a body of unknown size is written without
 * being buffered.
 *
 * ```ts
 * import { readTree, saveTar } from "@tartan/tar/fs";
 *
 * const out = await Deno.makeTempDir();
 * await saveTar(`${out}/schema.tgz`, readTree("schema"));
 * await Deno.remove(out, { recursive: true });
 * ```
 */
export function saveTar(
  path: string | URL,
  entries: TarInputs,
  options?: SaveOptions,
): Promise<void>;
export function saveTar(
  path: string | URL,
  entries: TarInputs,
  options: SaveOptions = {},
): Promise<SavedTar | void> {
  return save(path, entries, options);
}

/** Like {@link saveTar}, but also accepts internal settings (`rules`). */
export async function save(
  path: string | URL,
  inputs: TarInputs,
  given: SaveOptions,
  rules: Pick<WriteRules, "gnuOwner"> & Pick<Waiting, "onWait"> = {},
): Promise<SavedTar | undefined> {
  const entries = new Entries(inputs, toItem);
  return await closing(entries, undefined, async () => {
    const options = takeOptions("save", given, entries.origin?.options);
    checkWriterLimits(options, entries.origin);
    checkRecordSize(options);
    const archive = new ArchiveFile(path);
    options.compression = compressionFor(archive.path, options);
    options.recordSize = fileRecordSize(options);
    const digests = options.digest &&
      new Digests(options.digest, isCompressed(options));
    const writer = new Writer(entries, options, {
      gnuOwner: rules.gnuOwner,
      isLeftOut: (item) => archive.isItself(item, true),
      watch: digests && ((sink) => digests.watchTar(sink)),
    });
    await writeArchive(
      archive,
      { ...options, onWait: rules.onWait },
      async (sink) => {
        await writer.writeTo(digests?.watchFile(sink) ?? sink);
        if (sink instanceof FileSink) await digests?.correct(sink);
      },
    );
    return digests && { entries: writer.count, ...digests.finish() };
  });
}

/** Replaces a regular file, or writes straight into a pipe, a device or a descriptor. */
async function writeArchive(
  archive: ArchiveFile,
  { fsync, signal, onWait }: Waiting & Pick<SaveOptions, "fsync">,
  write: (sink: Sink) => Promise<void>,
): Promise<void> {
  const { target } = archive;
  const writeInto = async (): Promise<void> => {
    const { Pipe } = await import("../system/pipe.ts");
    const pipe = new Pipe(target, "write", signal);
    try {
      await closing(pipe, undefined, async () => {
        await write(pipe);
        await pipe.finish(fsync);
      });
    } catch (error) {
      throw blameOn(archive.path, target, error);
    }
  };
  if (isDescriptor(target)) {
    return await queueEdit(target, { signal, onWait }, writeInto);
  }
  if (archive.isSpecial) return await writeInto();
  const missing = mayWriteBeside(target) ? "allow" : "create";
  await archive.edit(
    { missing, signal, onWait },
    () => archive.replace(write, { fsync }),
  );
}
