// This file has the rules for replacing a file or a directory. The new version,
// called the "successor", is written completely first, and never grants more
// access than the old version. It is renamed over the old version if it can be
// given the old owner, group, mode and ACL. Otherwise its content is copied
// into the old file. The content is also copied if the rename is refused, or if
// the old file is empty, since the program that created an empty file may still
// have it open.

import { BLOCK_SIZE } from "../../../schema/layout.ts";
import { failedWith } from "../../runtime/errors.ts";
import { deno, isGranted } from "../../runtime/host.ts";
import { fileType } from "./calls.ts";
import type { DiskFile } from "./file.ts";
import { copyRange, FileSink } from "./file_sink.ts";
import { attributesFor } from "./metadata.ts";
import type { Stat } from "./native.ts";
import * as system from "./calls.ts";

/** The modes of a temporary file or directory while it is being written. */
export const PRIVATE = { file: 0o600, directory: 0o700 };

/**
 * Renames the finished temporary file or directory `successor` over `target`.
 * Returns `false` if it cannot; the caller must then transfer the content into
 * `target`.
 */
export async function renameOver(
  target: string,
  successor: string,
): Promise<boolean> {
  const old = system.stat(target);
  if (fileType(old) === "file" && old.size === 0) return false;
  if (!await takeOverAccess(target, successor)) return false;
  return unlessRefused(() => system.moveTo(target, successor));
}

/**
 * Copies the owner, group, mode and extended attributes of `target` to
 * `successor`, its replacement. Returns whether that succeeded.
 */
export async function takeOverAccess(
  target: string,
  successor: string,
): Promise<boolean> {
  const old = system.stat(target);
  const attributes = deno && isGranted("ffi")
    ? await attributesFor({ xattrs: true }).catch(() => undefined)
    : undefined;
  if (!attributes && mayHaveHiddenAcl(old)) return false;
  const hasOwner = ({ uid, gid }: Stat): boolean =>
    uid === old.uid && gid === old.gid;
  let isTakenOver = false;
  try {
    unlessRefused(() => {
      if (!hasOwner(system.stat(successor))) {
        system.lchown(successor, old.uid, old.gid);
      }
      // The ACL is copied before the mode is set. Setting the mode first would activate
      // an ACL inherited from the directory.
      attributes?.copy(target, successor);
      if (system.stat(successor).mode !== old.mode) {
        system.chmod(successor, old.mode & 0o7777);
      }
      const made = system.stat(successor);
      isTakenOver = hasOwner(made) && made.mode === old.mode;
    });
  } finally {
    attributes?.close();
  }
  return isTakenOver;
}

/**
 * Whether a file may have an ACL that we cannot read. With an ACL, the group bits are
 * the ACL's mask. A copy without the ACL would let the whole group read a file that
 * only named users may read.
 */
function mayHaveHiddenAcl({ mode }: Stat): boolean {
  return (mode & 0o044) === 0o040;
}

/**
 * Runs `action`, and returns `false` if it fails, as when permission is denied.
 * It still throws if the disk is failing, full or read-only, or if the path is
 * missing.
 */
export function unlessRefused(action: () => void): boolean {
  try {
    action();
    return true;
  } catch (error) {
    // On `false`, callers may fall back to overwriting the old file in place.
    // On a failing or full disk that could destroy the only copy, so throw.
    if (failedWith(error, "EIO", "ENOSPC", "EDQUOT", "EROFS", "ENOENT")) {
      throw error;
    }
    return false;
  }
}

/**
 * A block that no reader can mistake for a header, an end marker or compressed
 * data.
 */
const SPOILED_BLOCK = new TextEncoder()
  .encode(
    "This archive was damaged while it was being replaced.\n".padEnd(
      BLOCK_SIZE,
    ),
  );

/**
 * Overwrites `file` with the bytes from `start` to `end` of `from`. `from` may
 * be `file` itself, with the new content stored after the old. There is no
 * abort signal, since the copy must not stop halfway.
 *
 * The file's first block is invalidated first and written last, so that an
 * interrupted copy never looks like a complete archive. `onOverwrite` is called
 * at the point where the old content can no longer be restored.
 */
export async function moveInto(
  file: DiskFile,
  from: DiskFile,
  [start, end]: [number, number],
  onOverwrite: () => void,
): Promise<void> {
  const [oldSize, size] = [file.stat().size, end - start];
  if (from === file && start === 0) return file.truncate(size);
  const head = new Uint8Array(Math.min(BLOCK_SIZE, size));
  from.read(head, start);
  const shared = from === file
    ? size
    : Math.max(head.length, Math.min(oldSize, size));
  const oldHead = new Uint8Array(Math.min(head.length, oldSize));
  file.read(oldHead, 0);
  try {
    file.write(SPOILED_BLOCK.subarray(0, head.length), 0);
    // Write the part beyond the old end first. If the disk is full, this fails
    // while the old content can still be restored.
    await copyRange(from, [start + shared, end], new FileSink(file, shared));
  } catch (error) {
    try {
      file.truncate(oldSize);
      file.write(oldHead, 0);
    } catch {
      onOverwrite();
    }
    throw error;
  }
  onOverwrite();
  await copyRange(
    from,
    [start + head.length, start + shared],
    new FileSink(file, head.length),
  );
  file.truncate(size);
  file.write(head, 0);
}
