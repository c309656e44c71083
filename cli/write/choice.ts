// Excludes files from a new archive by their timestamps, by tag files such as
// CACHEDIR.TAG, or because they are on another file system.

import { basename } from "@std/path";
import type { Visit, Visitor } from "../../io/fs/pack/visit.ts";
import {
  fileType,
  isSameFile,
  leadToOneFile,
  mayBeSameFile,
} from "../../io/fs/system/calls.ts";
import { DiskFile } from "../../io/fs/system/file.ts";
import { type Stat, statDescriptor } from "../../io/fs/system/native.ts";
import { isGranted, probe } from "../../io/runtime/host.ts";
import type { Command } from "../parse/command.ts";
import { archiveKind, type Run } from "../run.ts";
import * as system from "../../io/fs/system/calls.ts";

/**
 * A tag file, whose presence excludes its directory's contents. `keeps` says
 * what is still stored: the directory and the tag file, only the directory, or
 * nothing.
 */
interface Tag {
  name: string;
  keeps: typeof KEEPS[keyof typeof KEEPS];
  /**
   * If set, the file counts as a tag only if its content starts with this text.
   */
  signature?: string;
}

const KEEPS = { "": "tag", "-under": "directory", "-all": "nothing" } as const;
/** From the Cache Directory Tagging Specification. */
const CACHE_TAG = {
  name: "CACHEDIR.TAG",
  signature: "Signature: 8a477f597d28d172789f06886806bc55",
};

/**
 * Returns the `choose` callback that applies `--newer`, `--exclude-tag`,
 * `--one-file-system` and the related flags.
 */
export async function chooser(command: Command): Promise<Visitor["choose"]> {
  const isWanted = await wantedTest(command);
  const staysOnDevice = "one-file-system" in command.flags;
  return (visit) => {
    if (!isWanted(visit)) return "skip";
    const { stat, parent } = visit;
    const isMount = parent && stat && parent.stat!.dev !== stat.dev;
    return staysOnDevice && isMount ? "prune" : "take";
  };
}

async function wantedTest(
  command: Command,
): Promise<(visit: Visit) => boolean> {
  const { flags } = command;
  const oldest = ("newer" in flags || "newer-mtime" in flags) &&
    (await import("../parse/date.ts")).oldestWanted(flags);
  const tags = tagsOf(command);
  if (!oldest && tags.length === 0) return () => true;
  const tagged = new WeakMap<Visit, Tag>();
  return (visit) => {
    const { stat, parent, base, full } = visit;
    const above = parent && tagged.get(parent);
    if (above && (above.keeps !== "tag" || base !== above.name)) return false;
    if (!stat) return true;
    if (system.fileType(stat) !== "directory") {
      return !oldest || stat.mtime >= oldest ||
        ("newer" in flags && stat.ctime >= oldest);
    }
    const tag = tags.find((each) => hasTag(full, each));
    if (tag) tagged.set(visit, tag);
    return tag?.keeps !== "nothing";
  };
}

/**
 * Lists the tags that the flags define. Tags that exclude more come first,
 * because the first match is used.
 */
function tagsOf({ flags, values }: Command): Tag[] {
  return (["-all", "-under", ""] as const).flatMap((suffix) =>
    [
      ...`exclude-caches${suffix}` in flags ? [CACHE_TAG] : [],
      ...(values[`exclude-tag${suffix}`] ?? []).map((name) => ({ name })),
    ].map((tag) => ({ ...tag, keeps: KEEPS[suffix] }))
  );
}

function hasTag(directory: string, { name, signature }: Tag): boolean {
  const path = `${directory}/${name}`;
  let file: DiskFile | undefined;
  try {
    const stat = system.stat(path);
    if (!signature) return true;
    if (system.fileType(stat) !== "file") return false;
    const start = new Uint8Array(signature.length);
    file = new DiskFile(path, "r");
    file.read(start, 0);
    return new TextDecoder().decode(start) === signature;
  } catch {
    // If the tag cannot be read, the directory is stored, so that nothing is lost.
    return false;
  } finally {
    file?.close();
  }
}

/**
 * Returns a predicate that is true for the output archive itself, so that it is
 * not packed. The predicate prints a warning when it matches.
 */
export function outputTest(
  { command, report }: Run,
): (visit: Visit) => boolean {
  const path = command.flags.file!;
  const isStandard = archiveKind(command) === "standard";
  const look = (): Stat | undefined =>
    isStandard
      ? statDescriptor(1)
      : isGranted("read", path)
      ? system.stat(path)
      : undefined;
  // Stat the archive lazily: it may not exist until the first entry is
  // requested.
  let hasLooked = false;
  let output: Stat | undefined;
  return ({ stat, name, full }) => {
    if (!hasLooked) output = probe(look);
    hasLooked = true;
    if (fileType(output) !== "file" || !mayBeSameFile(output!, stat)) {
      return false;
    }
    // A large inode number may have lost precision as a JavaScript number. In
    // that case we compare the real paths.
    const isSame = isSameFile(output!, stat) ||
      probe(() => leadToOneFile(full, isStandard ? "/dev/stdout" : path));
    if (!isSame) return false;
    // -c replaces the archive by renaming, so another hard link to it keeps the
    // old content and can be packed.
    const livesOn = command.mode === "create" && !isStandard &&
      stat!.nlink > 1 && basename(full) !== basename(system.realpath(path));
    if (livesOn) return false;
    const text = `Skipping "${name}": it is the archive that is being written`;
    report.fail(text, 0, "archive-itself");
    return true;
  };
}
