import { TYPE_FLAGS } from "../schema/type_flags.ts";
import type { EntryType } from "./header.ts";

/** The entry type that each type flag stands for. */
export const ENTRY_TYPES: ReadonlyMap<string, EntryType> = new Map([
  [TYPE_FLAGS["old-file"], "file"],
  [TYPE_FLAGS.contiguous, "file"],
  [TYPE_FLAGS.sparse, "file"],
  [TYPE_FLAGS.dumpdir, "directory"],
  ...([
    "file",
    "directory",
    "symlink",
    "hardlink",
    "character-device",
    "block-device",
    "fifo",
  ] as const).map((type) => [TYPE_FLAGS[type], type] as const),
]);
