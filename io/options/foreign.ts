// Options of npm's tar, tar-fs, tar-stream, modern-tar and @std/fs that would
// be harmful to ignore. A call rejects them, and its error message names the
// Tartan equivalent.
//
// Their other options are harmless to ignore. Those tune performance (`jobs`,
// `concurrency`, `maxReadSize`, the caches), ask for what Tartan always does
// (`strict`, `sort`, `unlink`, `noChmod`, `hardlinkAsFilesFallback`,
// `allowUnknownFormat`), turn off a check (`validateSymlinks`), or repeat an
// argument (`file`, `input`).

import { type Call, EXTRACTING, JOBS, READING, WRITING } from "./table.ts";

/** A group of other libraries' options that share the same advice. */
export interface ForeignRow {
  readonly names: readonly string[];
  readonly calls: readonly Call[];
  readonly advice: string;
  /**
   * The value that is accepted without an error, because it matches Tartan's
   * default behaviour. If omitted, that value is `false`.
   */
  readonly harmless?: boolean;
}

const PACKING = [...WRITING, "tree", "root"] as const;
const UNPACKING = [...READING, "extractEntries"] as const;
const ALL = [...PACKING, ...UNPACKING, "delete"] as const;

// deno-fmt-ignore
export const FOREIGN_OPTIONS: readonly ForeignRow[] = [
  { names: ["gzip", "z", "zstd", "brotli", "compress"], calls: WRITING, advice: "use compression" },
  { names: ["portable"],                      calls: PACKING,    advice: "use reproducible" },
  { names: ["preservePaths", "P"],            calls: PACKING,    advice: "use allowUnsafePaths" },
  { names: ["noPax"],                         calls: WRITING,    advice: 'use format: "ustar" or "gnu"' },
  { names: ["noMtime", "no-mtime", "m"],      calls: WRITING,    advice: "use mtime: new Date(0)" },
  { names: ["mode"],                          calls: ["save", "append"], advice: "create the file with that mode first, and it keeps the mode" },
  { names: ["finalize"],                      calls: PACKING,    advice: "yield all entries from one generator", harmless: true },
  { names: ["finish", "pack"],                calls: PACKING,    advice: "yield all entries from one generator" },
  { names: ["entries"],                       calls: ["tree"],   advice: "give the paths as the first argument, or use limits.entries" },
  { names: ["noDirRecurse"],                  calls: PACKING,    advice: "use recursive" },
  { names: ["follow", "dereference", "L", "h"], calls: PACKING,  advice: "use followSymlinks" },
  { names: ["baseDir"],                       calls: PACKING,    advice: "leave followSymlinks off, and no link is followed" },
  { names: ["C"],                             calls: PACKING,    advice: "use cwd" },

  { names: ["C"],                             calls: EXTRACTING, advice: "give the directory as the second argument" },
  { names: ["filenameEncoding"],              calls: READING,    advice: "use encoding" },
  { names: ["codecs"],                        calls: ALL,        advice: "use plugins to read, and compression to write" },
  { names: ["stripComponents", "strip-components"], calls: ALL,  advice: "use strip" },
  { names: ["keep", "k", "keepExisting", "keep-existing"], calls: EXTRACTING, advice: "use existing" },
  { names: ["newer", "keepNewer", "keep-newer", "keepNewerFiles", "keep-newer-files"], calls: EXTRACTING, advice: "use existing" },
  { names: ["overwrite"],                     calls: EXTRACTING, advice: "use existing", harmless: true },
  { names: ["overwrite"],                     calls: ["save"],   advice: "check first that the file is absent", harmless: true },
  { names: ["noMtime", "no-mtime", "m"],      calls: EXTRACTING, advice: "use preserveTimes" },
  { names: ["utimes"],                        calls: EXTRACTING, advice: "use preserveTimes", harmless: true },
  { names: ["chown", "forceChown", "p"],      calls: EXTRACTING, advice: "use preserveOwners" },
  { names: ["chmod"],                         calls: EXTRACTING, advice: "use preserveModes" },
  { names: ["uid", "gid"],                    calls: EXTRACTING, advice: "set it in map, and use preserveOwners" },
  { names: ["preservePaths", "P"],            calls: EXTRACTING, advice: "nothing is written outside the destination; see throughLinks and outsideLinks" },
  { names: ["extract"],                       calls: EXTRACTING, advice: "use extractEntries" },
  { names: ["maxDepth"],                      calls: UNPACKING,  advice: "use limits.pathDepth" },
  { names: ["maxMetaEntrySize"],              calls: UNPACKING,  advice: "use limits.metadataSize" },
  { names: ["maxDecompressionRatio"],         calls: UNPACKING,  advice: "use limits.totalSize" },

  { names: ["ignore"],                        calls: ALL,        advice: "use filter" },
  { names: ["fmode", "dmode", "umask", "readable", "writable"], calls: ALL, advice: "set the mode in map" },
  { names: ["mapStream", "transform"],        calls: ALL,        advice: "yield entry.with({ body }) to extractEntries or a writer" },
  { names: ["onentry", "onEntry", "onReadEntry", "onWriteEntry"], calls: ALL, advice: "use onProgress, or loop over readTar" },
  { names: ["onwarn"],                        calls: ALL,        advice: "use onWarning" },
  { names: ["ondone"],                        calls: ALL,        advice: "await the call" },
  { names: ["sync"],                          calls: [...JOBS, "save", "append", "delete"], advice: "await the call, or use fsync to wait for the disk" },
  { names: ["fs"],                            calls: [...JOBS, "save", "append"], advice: "use readTar or writeTar with your own file system" },
];
