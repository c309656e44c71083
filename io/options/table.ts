// Every option, and the calls that apply it. The compiler checks each call's
// options type against this table: see `takeOptions`.

import { WRITE_FORMATS } from "../../codec/encoder.ts";

/** The kinds of call. `write` stands for `writeTar`, `TarStream`, `buildTar` and `tarSize`. */
// deno-fmt-ignore
export type Call =
  | "parse" | "read" | "untar" | "detect" | "open" | "compare" | "extract" | "extractEntries"
  | "write" | "save" | "append" | "delete" | "tree" | "root";

/** One option. */
export interface OptionRow {
  readonly calls: readonly Call[];
  /**
   * Whether the option selects entries, renames them, or is a safety check. If
   * true, a call that does not support the option throws. If false, such a call
   * ignores the option, so that calls can share one options object.
   */
  readonly isBinding?: boolean;
  /** The allowed values, if the option has a fixed set of them. */
  readonly choices?: readonly unknown[];
  /**
   * Whether the option defaults to `true`. If so, a misspelling of its name is
   * rejected even when the value is `false`.
   */
  readonly isOnByDefault?: boolean;
}

const STREAMING = ["read", "untar", "compare", "extract"] as const;
export const READING = ["parse", "open", ...STREAMING] as const;
export const WRITING = ["write", "save", "append"] as const;
export const EXTRACTING = ["extract", "extractEntries"] as const;
const COMPRESSING = ["write", "save"] as const;
const REQUESTING = ["open", "compare", "extract"] as const;
const SELECTING = ["compare", ...EXTRACTING] as const;
export const JOBS = ["tree", ...EXTRACTING] as const;
const EDITING = ["append", "delete"] as const;
const ASYNC = [
  ...STREAMING,
  ...WRITING,
  "detect",
  "open",
  "extractEntries",
  "delete",
  "tree",
] as const;

// deno-fmt-ignore
export const OPTIONS = {
  signal:           { calls: ASYNC },
  limits:           { calls: [...ASYNC, "parse"], isBinding: true },
  onWarning:        { calls: [...READING, ...JOBS, "save", "append"] },

  encoding:         { calls: READING },
  ignoreZeros:      { calls: [...READING, ...EDITING] },
  requireEndMarker: { calls: [...READING, ...EDITING] },
  onHeader:         { calls: READING },
  plugins:          { calls: [...STREAMING, "open", "detect"] },
  integrity:        { calls: STREAMING, isBinding: true },
  unread:           { calls: ["untar"], choices: ["skip", "wait"] },
  index:            { calls: ["open"] },
  span:             { calls: ["open"] },
  headers:          { calls: REQUESTING },
  fetch:            { calls: REQUESTING },
  timeout:          { calls: REQUESTING },

  format:           { calls: WRITING, choices: WRITE_FORMATS },
  compression:      { calls: WRITING },
  level:            { calls: COMPRESSING },
  seekable:         { calls: COMPRESSING },
  recordSize:       { calls: [...WRITING, "delete"] },
  mtime:            { calls: WRITING },
  reproducible:     { calls: [...WRITING, "tree"], choices: [true, false, "keep-modes"] },
  allowUnsafePaths: { calls: [...WRITING, "tree"] },
  digest:           { calls: ["save"], choices: ["sha256", "sha512"] },
  fsync:            { calls: ["save", ...EXTRACTING] },

  exclude:          { calls: [...SELECTING, "tree"], isBinding: true },
  globs:            { calls: [...SELECTING, "tree"], isBinding: true },
  filter:           { calls: [...SELECTING, "tree"], isBinding: true },
  map:              { calls: [...SELECTING, "tree"], isBinding: true },
  members:          { calls: SELECTING, isBinding: true },
  strip:            { calls: SELECTING, isBinding: true },
  xattrs:           { calls: JOBS },
  acls:             { calls: JOBS },
  hardLinks:        { calls: JOBS, choices: ["link", "copy"] },
  onProgress:       { calls: JOBS },
  onError:          { calls: JOBS },

  cwd:              { calls: ["tree", "root"], isBinding: true },
  prefix:           { calls: ["tree", "root"], isBinding: true },
  recursive:        { calls: ["tree", "root"], isOnByDefault: true },
  ignoreFiles:      { calls: ["tree"], isBinding: true },
  followSymlinks:   { calls: ["tree"] },
  sparse:           { calls: ["tree"] },

  existing:         { calls: EXTRACTING, isBinding: true, choices: ["overwrite", "keep", "keep-newer", "refuse"] },
  atomic:           { calls: EXTRACTING, choices: [true, false, "replace"] },
  layer:            { calls: EXTRACTING },
  throughLinks:     { calls: EXTRACTING },
  outsideLinks:     { calls: EXTRACTING, choices: ["refuse", "keep", "skip"] },
  symlinks:         { calls: EXTRACTING, choices: ["create", "copy", "skip"] },
  preserveModes:    { calls: EXTRACTING },
  preserveOwners:   { calls: EXTRACTING },
  preserveTimes:    { calls: EXTRACTING, isOnByDefault: true },
  specialFiles:     { calls: EXTRACTING },
} as const satisfies Record<string, OptionRow>;

/** The names of the options that a call applies. */
export type OptionsOf<C extends Call> = {
  [Name in keyof typeof OPTIONS]: C extends
    typeof OPTIONS[Name]["calls"][number] ? Name : never;
}[keyof typeof OPTIONS];
