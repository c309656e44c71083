// Implements `atomic: "replace"`. The new tree is extracted next to the old
// one. Then the old tree is renamed to a temporary name, and the new tree is
// renamed to the destination. Only then is the old tree removed. If the process
// is killed between the two renames, both trees are intact, under temporary
// names.

import {
  cannot,
  factsOf,
  messageOf,
  quote,
  type TarError,
  warning,
} from "../../../codec/error.ts";
import { ancestors } from "../../../codec/path.ts";
import { IS_WINDOWS, isGranted, probe } from "../../runtime/host.ts";
import { find, isSameFile, quietly } from "../system/calls.ts";
import { syncDirectory } from "../system/file.ts";
import { findMount } from "../system/mounts.ts";
import { moveContents } from "../system/move_contents.ts";
import { cwd } from "../system/native.ts";
import {
  blameOn,
  dirname,
  mayWriteBeside,
  temporaryName,
} from "../system/paths.ts";
import { removeTree } from "../system/remove_tree.ts";
import { PRIVATE, takeOverAccess } from "../system/replace.ts";
import { makeWritable } from "../system/writable.ts";
import type { Policy } from "./policy.ts";
import * as system from "../system/calls.ts";

/** Throws if replacing a directory would fail, or would delete more than its own files. */
export async function checkReplaceable(target: string): Promise<void> {
  const refuse = (why: string): TarError => cannot("replace", target, why);
  if (holdsWorkingDirectory(target)) {
    throw refuse("it holds the working directory");
  }
  if (!mayWriteBeside(target) || system.lstat(target).isSymlink) {
    throw refuse(
      "that needs permission to read and write its parent directory",
    );
  }
  const mount = await findMount(target);
  if (mount !== undefined) throw refuse(`${quote(mount)} is a mount point`);
}

function holdsWorkingDirectory(target: string): boolean {
  const separator = IS_WINDOWS ? "\\" : "/";
  const real = system.realpath(target);
  const prefix = real.endsWith(separator) ? real : real + separator;
  // A working directory that has been removed has no path.
  const current = probe(cwd);
  if (current === undefined) return false;
  if ((current + separator).startsWith(prefix)) return true;
  // With a bind mount, the same directory can have a second path. So also
  // compare inodes with the working directory and its parents.
  const stat = system.stat(target);
  return [...ancestors(current), current].some((path) => {
    const found = isGranted("read", path) && probe(() => system.stat(path));
    return found && isSameFile(stat, found);
  });
}

/**
 * Creates the staging directory, with the group and ACLs of `target`, so that
 * new files inherit the same ones as they would in `target`.
 */
export async function stageSuccessor(
  target: string,
  staging: string,
): Promise<void> {
  system.mkdir(staging, { mode: PRIVATE.directory });
  await takeOverAccess(target, staging);
  makeWritable(staging);
}

/** Puts a filled staging directory in place of `target`, and removes the old tree. */
export async function replaceTree(
  target: string,
  staging: string,
  policy: Policy,
): Promise<void> {
  await checkReplaceable(target);
  const isTakenOver = await takeOverAccess(target, staging);
  policy.signal?.throwIfAborted();
  const old = `${dirname(target)}/${temporaryName()}`;
  system.moveTo(old, target);
  let doomed = old;
  try {
    if (isTakenOver) system.moveTo(target, staging);
    else doomed = refill(old, staging, target);
  } catch (error) {
    if (factsOf(error).reason === "split") throw error;
    try {
      system.moveTo(target, old);
    } catch {
      throw cannot("replace", target, `its old tree is now in ${quote(old)}`, {
        cause: error,
      });
    }
    throw blameOn(target, old, error);
  }
  try {
    if (policy.fsync) await syncDirectory(dirname(target));
  } catch (cause) {
    const why =
      `the new tree is in place, but may not be on the disk yet; the old tree is in ${
        quote(doomed)
      }`;
    throw cannot("sync", target, why, { cause });
  }
  await removeOldTree(doomed, policy);
}

/**
 * Replaces the contents of the directory `old` with those of `staging`, and
 * renames `old` back to `target`. Used when the old directory's owner or ACL
 * cannot be copied to a new directory. Returns the directory that now contains
 * the old files.
 */
function refill(old: string, staging: string, target: string): string {
  const aside = `${dirname(target)}/${temporaryName()}`;
  const { mode } = makeWritable(old);
  const names = system.readdir(old).sort().join("/");
  const undo: (() => void)[] = [() => system.chmod(old, mode & 0o7777)];
  try {
    makeWritable(staging);
    system.mkdir(aside, { mode: PRIVATE.directory });
    undo.unshift(() => system.rmdir(aside));
    moveContents(old, aside);
    undo.unshift(() => moveContents(aside, old));
    moveContents(staging, old);
    undo.unshift(() => moveContents(old, staging));
    system.moveTo(target, old);
  } catch (error) {
    for (const step of undo) quietly(step);
    const isRestored = probe(() =>
      !find(aside) && system.readdir(old).sort().join("/") === names
    );
    if (isRestored !== false) throw error;
    const why = `its old files are now in ${quote(old)} and ${quote(aside)}`;
    throw cannot("replace", target, why, { cause: error, reason: "split" });
  }
  quietly(() => system.rmdir(staging));
  if (system.stat(target).mode !== mode) {
    quietly(() => system.chmod(target, mode & 0o7777));
  }
  return aside;
}

/**
 * Removes the old tree. The new tree is already in place, so a failure is only
 * a warning.
 */
async function removeOldTree(
  path: string,
  { onWarning }: Policy,
): Promise<void> {
  const failures: unknown[] = [];
  await removeTree(path, { onError: (error) => failures.push(error) });
  if (failures.length === 0) return;
  const statement = `Leaving part of the old tree in ${quote(path)}. ${
    messageOf(failures[0])
  }`;
  onWarning?.(warning("skipped", path, statement));
}
