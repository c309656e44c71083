import type { TarWarning } from "../../../codec/error.ts";
import { closing } from "../../runtime/abort.ts";
import {
  feedOf,
  type TarInputs,
  type WriteOptions,
} from "../../write/input.ts";
import { Writer, type WriteRules } from "../../write/writer.ts";
import { blameOn, mayWriteBeside } from "../system/paths.ts";
import { ArchiveFile, isDescriptor } from "./archive_file.ts";
import { queueEdit, type Waiting } from "./lock.ts";
import { checkSuffix } from "./suffix.ts";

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
  rules?: WriteRules & Waiting,
): Promise<void> {
  const { signal, fsync } = options;
  const waiting = { signal, onWait: rules?.onWait };
  const feed = feedOf(entries);
  await closing(feed, undefined, async () => {
    const archive = new ArchiveFile(path);
    const { target } = archive;
    checkSuffix(archive.path, options);
    const writer = new Writer(feed, options, {
      ...rules,
      takes: "fsync onWarning/onwarn",
      choose: (input) => archive.isItself(input, true) ? undefined : input,
    });
    const writeInto = async (): Promise<void> => {
      const { Pipe } = await import("../system/pipe.ts");
      const pipe = new Pipe(target, "write", signal);
      await closing(pipe, undefined, async () => {
        await writer.writeTo(pipe);
        await pipe.finish(fsync);
      }).catch((error) => Promise.reject(blameOn(archive.path, target, error)));
    };
    if (isDescriptor(target)) {
      return await queueEdit(target, waiting, writeInto);
    }
    if (archive.isSpecial) return await writeInto();
    const missing = mayWriteBeside(target) ? "allow" : "create";
    await archive.edit(
      { missing, ...waiting },
      () => archive.replace((sink) => writer.writeTo(sink), { fsync }),
    );
  });
}
