// All replacing of a file or a directory happens here. The new one, the "successor", is
// completed first, and never gives more access than the old one. It is renamed into
// place if it can take over the old owner, group, mode and ACL. Otherwise its content
// is copied into the old file. The content is also copied if the rename is refused, or
// if the old file is empty, since its creator may still have it open.

import { BLOCK_SIZE } from "../../../schema/layout.ts";
import { failedWith } from "../../runtime/errors.ts";
import { deno, isGranted } from "../../runtime/host.ts";
import { fileType } from "./calls.ts";
import type { DiskFile } from "./file.ts";
import { copyRange, FileSink } from "./file_sink.ts";
import { attributesFor } from "./metadata.ts";
import type { Stat } from "./native.ts";
import * as system from "./calls.ts";

/** The modes of a successor, until it is finished. */
export const PRIVATE = { file: 0o600, directory: 0o700 };

/** Renames a finished successor over `target`. Returns `false` if its content must be copied in. */
export async function renameOver(
  target: string,
  successor: string,
): Promise<boolean> {
  const old = system.stat(target);
  if (fileType(old) === "file" && old.size === 0) return false;
  if (!await takeOverAccess(target, successor)) return false;
  return unlessRefused(() => system.moveTo(target, successor));
}

/** Gives a successor the owner, group, mode and attributes of `target`. Returns whether it could. */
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

/** Runs some system calls, and returns whether they were allowed. */
export function unlessRefused(action: () => void): boolean {
  try {
    action();
    return true;
  } catch (error) {
    // On a disk that is failing or full, copying over the only copy could lose it.
    if (failedWith(error, "EIO", "ENOSPC", "EDQUOT", "EROFS", "ENOENT")) {
      throw error;
    }
    return false;
  }
}

/** No reader takes this for a header, an end marker or compressed data. */
const SPOILED_BLOCK = new TextEncoder()
  .encode(
    "This archive was damaged while it was being replaced.\n".padEnd(
      BLOCK_SIZE,
    ),
  );

/**
 * Copies a successor's content into a file. The successor is in `from`, which may be
 * the same file, after its old content. This takes no signal, since it must not stop
 * halfway.
 *
 * The file's first block is invalidated first and written last, so that a killed copy
 * never reads as a complete archive. `onOverwrite` is called before any old content is
 * lost.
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
    // The file grows before its old content is lost, in case the disk is full.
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
