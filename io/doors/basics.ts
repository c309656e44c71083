// What every run of the command needs of the library. The command imports only
// entry points and these doors, one a job, since loading is most of a small job.

export { END_MARKER_SIZE, padded } from "../../codec/block.ts";
export { cannot, factsOf, warning } from "../../codec/error.ts";
export type { Reason, Remedy } from "../../codec/error.ts";
export { byteLength, trimSlashes } from "../../codec/text.ts";
export { SECOND } from "../../codec/time.ts";
export { ACLS, isAcl } from "../fs/acl.ts";
export { DiskFile } from "../fs/file.ts";
export { absolute, filePath } from "../fs/paths.ts";
export { builtin, nodeFs, type Stat } from "../fs/runtime.ts";
export * as system from "../fs/system.ts";
export { CLASSES, excluder, hasWildcards, matcher } from "../select/pattern.ts";
export type { PatternRules } from "../select/pattern.ts";
export { IS_WINDOWS, safePath } from "../select/safe_path.ts";
export { errno, syntaxReason } from "../stream/runtime_error.ts";
export { isSliceOver, nextSlice } from "../stream/time_slice.ts";
