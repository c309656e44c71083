/**
 * Functions that use the disk: extracting, packing, comparing, and saving and
 * editing archive files. They need read and write permission for the paths that
 * you pass.
 *
 * ```ts
 * import { extract, pack } from "@tartan/tar/fs";
 *
 * const out = await Deno.makeTempDir();
 * const report = await extract(pack("schema"), out);
 * console.log(`${report.files} files, ${report.bytes} bytes`);
 * await Deno.remove(out, { recursive: true });
 * ```
 *
 * @module
 */

export { extract, extractEntries, extractEntry } from "./extract/extract.ts";
export { type CompareOptions, compareTar } from "./compare/compare_tar.ts";
export type { TarDifference } from "./compare/comparison.ts";
export type { DifferenceKind } from "./compare/differences.ts";
export { pack, type PackOptions } from "./pack/pack.ts";
export { readTree } from "./pack/read_tree.ts";
export type { TreeEntry, TreeOptions, TreePath } from "./pack/options.ts";
export { type SavedTar, type SaveOptions, saveTar } from "./edit/save.ts";
export { type AppendOptions, appendTar, updateTar } from "./edit/append.ts";
export { deleteFromTar, type DeleteOptions } from "./edit/delete.ts";
export { fileSource } from "./system/file_source.ts";

export type {
  ExtractEntriesOptions,
  ExtractOptions,
  ExtractReport,
  SkipReason,
} from "./extract/options.ts";
export type { JobOptions } from "./job/options.ts";
export type { TarProgress } from "./job/progress.ts";
