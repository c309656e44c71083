import { failedWith } from "../../runtime/errors.ts";
import { isSliceOver, nextSlice } from "../../runtime/time_slice.ts";
import { fileType, quietly } from "./calls.ts";
import { isMountPoint } from "./mounts.ts";
import * as system from "./calls.ts";

/** The callbacks of `removeTree`. */
export interface RemovalHooks {
  /** Called after each file, link or directory that is removed. It may throw, to stop. */
  onRemoved?(): void;
  /** Called for a path that cannot be removed. Without it, the first failure is thrown. */
  onError?(error: unknown): void;
}

/**
 * Removes a tree, including read-only directories. It never follows a symlink or enters
 * a mount.
 */
export async function removeTree(
  root: string,
  hooks: RemovalHooks = {},
): Promise<void> {
  const stack = [{ path: root, isEmptied: false }];
  while (stack.length > 0) {
    const { path, isEmptied } = stack.pop()!;
    try {
      if (isEmptied) system.rmdir(path);
      else if (fileType(system.lstat(path)) !== "directory") {
        system.unlink(path);
      } else if (!removeIfEmpty(path)) {
        stack.push({ path, isEmptied: true });
        quietly(() => system.chmod(path, 0o700));
        for (const name of system.readdir(path)) {
          stack.push({ path: `${path}/${name}`, isEmptied: false });
        }
        continue;
      }
      hooks.onRemoved?.();
    } catch (error) {
      if (!hooks.onError) throw error;
      hooks.onError(error);
    }
    if (isSliceOver()) await nextSlice();
  }
}

/**
 * Tries `rmdir`, and returns `false` if the directory is not empty or access is
 * denied. Call this before entering a directory: it throws for a mount point,
 * even for a bind mount that `stat` cannot detect.
 */
function removeIfEmpty(path: string): boolean {
  try {
    system.rmdir(path);
    return true;
  } catch (error) {
    if (failedWith(error, "ENOTEMPTY", "EEXIST")) return false;
    // The system checks access before it checks for a mount point.
    if (!failedWith(error, "EACCES", "EPERM") || isMountPoint(path)) {
      throw error;
    }
    return false;
  }
}
