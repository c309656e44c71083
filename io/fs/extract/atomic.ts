// Atomic extraction: the destination either gets all entries or stays
// unchanged. We extract into a temporary staging directory, and then rename it.

import { cannot } from "../../../codec/error.ts";
import { ignore } from "../../runtime/abort.ts";
import { isGranted, probe } from "../../runtime/host.ts";
import { fileType, find, quietly } from "../system/calls.ts";
import { syncDirectory } from "../system/file.ts";
import { moveContents } from "../system/move_contents.ts";
import { cwd } from "../system/native.ts";
import {
  blameOn,
  dirname,
  makeDirectories,
  mayWriteBeside,
  removeDirectories,
  temporaryName,
} from "../system/paths.ts";
import { removeTree } from "../system/remove_tree.ts";
import { PRIVATE, renameOver } from "../system/replace.ts";
import type { ExtractReport } from "./options.ts";
import type { Policy } from "./policy.ts";
import {
  checkReplaceable,
  replaceTree,
  stageSuccessor,
} from "./replace_tree.ts";
import * as system from "../system/calls.ts";

/**
 * Extracts into the directory `staging`. If the destination did not exist
 * before the job, `newRoot` is the new directory that will be the destination.
 * Otherwise it is `undefined`.
 */
export type Fill = (
  staging: string,
  newRoot: string | undefined,
) => Promise<ExtractReport>;

/** Runs `fill` on a new directory, which then becomes `directory`. */
export async function atomically(
  directory: string,
  policy: Policy,
  fill: Fill,
): Promise<ExtractReport> {
  const found = find(directory, system.stat);
  if (!found && find(directory)) {
    throw cannotStage(directory, "it is a symlink that dangles");
  }
  if (found && fileType(found) !== "directory") {
    throw cannotStage(directory, "it is not a directory");
  }
  const target = found ? realIfGranted(directory) : directory;
  const isReplacing = policy.atomic === "replace" && found !== undefined;
  if (isReplacing) await checkReplaceable(target);
  else if (found) checkEmpty(target);
  const staysInside = !isReplacing &&
    (found !== undefined || !mayWriteBeside(target));
  const made = makeDirectories(staysInside ? target : dirname(target));
  let staging = `${dirname(target)}/${temporaryName()}`;
  try {
    if (staysInside) staging = stageInside(target, staging);
    else if (isReplacing) await stageSuccessor(target, staging);
    else system.mkdir(staging, {});
    const report = await fill(
      staging,
      found ? undefined : staysInside ? target : staging,
    );
    if (policy.atomic === "replace") checkNotEmpty(report, target);
    if (isReplacing) await replaceTree(target, staging, policy);
    else await commit(staging, target, policy.fsync);
    return report;
  } catch (error) {
    if (isGranted("read", staging)) {
      await removeTree(staging, { onError: ignore });
    }
    removeDirectories(made);
    throw blameOn(target, staging, error);
  }
}

/**
 * Whether `absolute` had to leave this path relative. That happens if we lack
 * permission to access a parent of the working directory.
 */
function isRelative(target: string): boolean {
  return target[0] === ".";
}

/**
 * Returns the real path, with symlinks resolved, if we may read and write it.
 * Otherwise returns `path`: Deno may grant access to a path but not to its real
 * path.
 */
function realIfGranted(path: string): string {
  if (isRelative(path)) return path;
  const real = system.realpath(path);
  return isGranted("read", real) && isGranted("write", real) ? real : path;
}

function cannotStage(target: string, why: string): Error {
  return cannot("extract atomically into", target, why);
}

/**
 * Throws unless `target` is empty. Our own staging directory, at the path
 * `own`, does not count.
 */
function checkEmpty(target: string, own?: string): void {
  if (system.readdir(target).every((name) => `${target}/${name}` === own)) {
    return;
  }
  throw cannotStage(
    target,
    'it is not empty; set atomic to "replace" to delete what it holds',
  );
}

function checkNotEmpty(
  { files, directories, links }: ExtractReport,
  target: string,
): void {
  if (files + directories + links > 0) return;
  throw cannot("replace", target, "no entry was extracted", {
    isArchiveFault: true,
  });
}

/**
 * Creates the staging directory inside `target`, so that it inherits the
 * target's group and ACLs, and then tries to move it to the path `beside`.
 * Returns its final path. It stays inside if `target` is a mount point, or if
 * we may not write to the target's parent.
 */
function stageInside(target: string, beside: string): string {
  const inside = `${target}/${temporaryName()}`;
  const mayMove = mayWriteBeside(target) && !isRelative(target) &&
    !system.lstat(target).isSymlink;
  system.mkdir(inside, { mode: PRIVATE.directory });
  if (!mayMove) return inside;
  try {
    system.moveTo(beside, inside);
    return beside;
  } catch {
    return inside;
  }
}

/**
 * Moves the extracted files from `staging` to `target`, which must be absent or
 * an empty directory.
 */
async function commit(
  staging: string,
  target: string,
  fsync: boolean | undefined,
): Promise<void> {
  let changed = dirname(target);
  if (!find(target)) system.moveTo(target, staging);
  else {
    checkEmpty(target, staging);
    // If our working directory is the target, a rename over it would leave us in a
    // removed directory.
    const mustStay = dirname(staging) === target ||
      probe(() => system.realpath(target) === cwd());
    if (mustStay || !await renameOver(target, staging)) {
      moveContents(staging, target);
      quietly(() => system.rmdir(staging));
      changed = target;
    }
  }
  if (fsync) await syncDirectory(changed);
}
