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

export { readTar } from "./io/read.ts";
export { type ParsedEntry, parseTar } from "./io/parse.ts";
export { type Detection, detectTar } from "./io/detect.ts";
export {
  type OpenOptions,
  openTar,
  type TarArchive,
} from "./io/archive/open.ts";
export { buildTar, type TarInputs, writeTar } from "./io/write.ts";
export { TarStream, UntarStream } from "./io/streams.ts";
export { safePath, type SafePathOptions } from "./io/safe_path.ts";
export { TarError, type TarErrorCode, type TarWarning } from "./codec/error.ts";

export type { ParseOptions } from "./codec/decoder.ts";
export type { WriteFormat } from "./codec/encoder.ts";
export type {
  EntryType,
  Extent,
  TarFormat,
  TarHeader,
  TarMetadata,
} from "./codec/header.ts";
export type { Limits } from "./codec/limits.ts";
export type { ArchiveEntry } from "./io/archive/entry.ts";
export type { HttpOptions } from "./io/archive/http_source.ts";
export type { TarIndex } from "./io/archive/saved_index.ts";
export type { Compression } from "./io/compression/compression.ts";
export type { TarContent } from "./io/content.ts";
export type { TarBody, TarInput, WriteOptions } from "./io/input.ts";
export type { OpenFile, RangeSource } from "./io/range_source.ts";
export type { ReadOptions, TarEntry } from "./io/reader.ts";
export type { TarSource } from "./io/source.ts";
