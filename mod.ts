/**
 * Reads and writes tar archives of every dialect, over web streams. This entry
 * point needs no permission and no package, and runs in a browser.
 *
 * ```ts
 * import { readTar, writeTar } from "@tartan/tar";
 *
 * const archive = writeTar([{ path: "hello.txt", body: "hi" }], {
 *   compression: "gzip",
 * });
 * for await (const entry of readTar(archive)) {
 *   console.log(entry.path, await entry.text());
 * }
 * ```
 *
 * @module
 */

export { readTar } from "./io/read/read_tar.ts";
export { type ParsedEntry, parseTar } from "./io/read/parse_tar.ts";
export { type Detection, detectTar } from "./io/read/detect_tar.ts";
export { openTar } from "./io/archive/open_tar.ts";
export { writeTar } from "./io/write/write_tar.ts";
export { buildTar } from "./io/write/build_tar.ts";
export { tarSize } from "./io/write/tar_size.ts";
export { TarStream } from "./io/write/tar_stream.ts";
export {
  type UntarEntry,
  type UntarOptions,
  UntarStream,
} from "./io/read/untar_stream.ts";
export { safePath, type SafePathOptions } from "./io/select/safe_path.ts";
export { TarError, type TarErrorCode, type TarWarning } from "./codec/error.ts";

export type { ParseOptions } from "./codec/parse_options.ts";
export type { WriteFormat } from "./codec/encoder.ts";
export type {
  EntryType,
  Extent,
  TarFormat,
  TarHeader,
  TarMetadata,
} from "./codec/header.ts";
export type { Limits } from "./codec/limits.ts";
export type { DirectoryChild } from "./io/archive/directory_tree.ts";
export type { ArchiveEntry } from "./io/archive/entry.ts";
export type { OpenOptions } from "./io/archive/options.ts";
export type { TarIndex } from "./io/archive/saved_index.ts";
export type { TarArchive } from "./io/archive/tar_archive.ts";
export type { Compression } from "./io/compression/compression.ts";
export type { HttpOptions } from "./io/http/remote.ts";
export type { TarEntry } from "./io/read/entry.ts";
export type { ReadOptions } from "./io/read/options.ts";
export type { TarSource } from "./io/source/input.ts";
export type { NodeFile, OpenFile } from "./io/source/ranges.ts";
export type { TarContent } from "./io/stream/content.ts";
export type { RangeSource } from "./io/stream/range_source.ts";
export type {
  EntryChanges,
  TarBody,
  TarInput,
  TarInputs,
} from "./io/stream/tar_input.ts";
export type { WriteOptions } from "./io/write/options.ts";
