// There is one way to replace a file or a directory. The successor is finished
// first, and is never more open to others than what it replaces. It is renamed
// into place if it can take over the owner, the group, the mode and, where the
// runtime can see them, the ACL and xattrs. If it cannot, if the rename is
// refused, or if the old file is empty (its maker may hold it open), the content
// goes into the old one.

import { ignore } from "../../runtime/abort.ts";
import { errno } from "../../runtime/errors.ts";
import { deno, isGranted } from "../../runtime/host.ts";
import type { DiskFile } from "./file.ts";
import { copyRange, FileSink } from "./file_sink.ts";
import { attributesFor } from "./metadata.ts";
import type { Stat } from "./native.ts";
import * as system from "./calls.ts";

/** The modes of a successor, until it is finished. */
export const PRIVATE = { file: 0o600, directory: 0o700 };

/** Renames a finished successor over `target`, or says that its content must go in. */
export async function renameOver(
  target: string,
  successor: string,
): Promise<boolean> {
  const old = system.stat(target);
  if (system.fileType(old) === "file" && old.size === 0) return false;
  const attributes = deno && isGranted("ffi") &&
    await attributesFor({ xattrs: true }).catch(ignore);
  const isLike = ({ uid, gid }: Stat): boolean =>
    uid === old.uid && gid === old.gid;
  try {
    if (!isLike(system.stat(successor))) {
      system.lchown(successor, old.uid, old.gid);
    }
    // Before the mode, which would open an ACL that came from the directory.
    if (attributes) attributes.copy(target, successor);
    if (system.stat(successor).mode !== old.mode) {
      system.chmod(successor, old.mode & 0o7777);
    }
    const made = system.stat(successor);
    if (!isLike(made) || made.mode !== old.mode) return false;
    system.moveTo(target, successor);
    return true;
  } catch (error) {
    // A disk that is failing or full is no place to write over the only copy.
    if (/^E(IO|NOSPC|DQUOT|ROFS|NOENT)$/.test(errno(error)!)) throw error;
    return false;
  } finally {
    if (attributes) attributes.close();
  }
}

/**
 * Makes a file's content that of the successor, which lies in `from`. That may
 * be the same file, behind its old content. No abort may stop this halfway.
 */
export async function moveInto(
  file: DiskFile,
  from: DiskFile,
  [start, end]: [number, number],
  onOverwrite: () => void,
): Promise<void> {
  const oldSize = file.stat().size;
  const shared = from === file ? end - start : Math.min(oldSize, end - start);
  try {
    // The file grows first, so that a full disk leaves the old content whole.
    await copyRange(from, [start + shared, end], new FileSink(file, shared));
  } catch (error) {
    system.quietly(() => file.truncate(oldSize));
    throw error;
  }
  if (oldSize > 0) onOverwrite();
  if (from !== file || start > 0) {
    await copyRange(from, [start, start + shared], new FileSink(file));
  }
  file.truncate(end - start);
}
