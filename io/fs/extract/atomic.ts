// A directory that appears whole or stays as it was: it is filled under another
// name, and then renamed.

import { cannot } from "../../../codec/error.ts";
import { isGranted } from "../../runtime/host.ts";
import { fileType, find, quietly } from "../system/calls.ts";
import { syncDirectory } from "../system/file.ts";
import { cwd } from "../system/native.ts";
import {
  absolute,
  blameOn,
  dirname,
  mayWriteBeside,
  temporaryName,
} from "../system/paths.ts";
import { removeTree } from "../system/remove_tree.ts";
import { PRIVATE, renameOver } from "../system/replace.ts";
import * as system from "../system/calls.ts";

/** Runs `fill` on a new directory, which then becomes `directory`. */
export async function atomically<T>(
  directory: string,
  fsync: boolean | undefined,
  fill: (staging: string) => Promise<T>,
): Promise<T> {
  let target = absolute(directory);
  const found = find(target, system.stat);
  if (found && !isRelative(target)) target = system.realpath(target);
  if (!found && find(target)) {
    throw cannotStage(target, "it is a symlink that dangles");
  }
  if (found) checkEmpty(target);
  const made: string[] = [];
  let staging = `${dirname(target)}/${temporaryName()}`;
  try {
    if (found || !mayWriteBeside(target)) {
      makeDirectories(target, made);
      staging = stageInside(target, staging);
    } else {
      makeDirectories(dirname(target), made);
      system.mkdir(staging, {});
    }
    const result = await fill(staging);
    const changed = await commit(staging, target);
    if (fsync) await syncDirectory(changed);
    return result;
  } catch (error) {
    if (isGranted("read", staging)) await removeTree(staging, quietly);
    for (const path of made) quietly(() => system.rmdir(path));
    throw blameOn(target, staging, error);
  }
}

/** Below a directory that is closed to us, there is no real path to be had. */
function isRelative(target: string): boolean {
  return target[0] === ".";
}

function cannotStage(target: string, why: string): Error {
  return cannot("extract atomically into", target, why);
}

/** `own` is the path of our staging directory, which may be inside. */
function checkEmpty(target: string, own?: string): void {
  if (fileType(system.stat(target)) !== "directory") {
    throw cannotStage(target, "it is not a directory");
  }
  if (system.readdir(target).some((name) => `${target}/${name}` !== own)) {
    throw cannotStage(target, "it is not empty");
  }
}

/** Makes a directory and those above it, and lists what it made, deepest first. */
function makeDirectories(path: string, made: string[]): void {
  for (let at = path; isGranted("read", at) && !find(at); at = dirname(at)) {
    made.push(at);
  }
  system.mkdir(path, { recursive: true });
}

/**
 * Makes the staging directory inside the target, whose group and ACLs it gets,
 * and moves it out. That fails for a mount point, or where the parent is not ours.
 */
function stageInside(target: string, beside: string): string {
  const inside = `${target}/${temporaryName()}`;
  system.mkdir(inside, { mode: PRIVATE.directory });
  if (!mayWriteBeside(target) || isRelative(target)) return inside;
  try {
    system.moveTo(beside, inside);
    return beside;
  } catch {
    return inside;
  }
}

/** Puts what was extracted in place, and gives the directory whose names changed. */
async function commit(staging: string, target: string): Promise<string> {
  if (!find(target)) return system.moveTo(target, staging), dirname(target);
  checkEmpty(target, staging);
  // A process that works in the old directory would be left in a removed one.
  let mustStay = dirname(staging) === target;
  quietly(() => mustStay ||= system.realpath(target) === cwd());
  if (!mustStay && await renameOver(target, staging)) return dirname(target);
  moveContents(staging, target);
  return target;
}

function moveContents(from: string, to: string): void {
  const moved: string[] = [];
  try {
    for (const name of system.readdir(from)) {
      move(`${from}/${name}`, `${to}/${name}`);
      moved.push(name);
    }
    system.rmdir(from);
  } catch (error) {
    for (const name of moved) {
      quietly(() => move(`${to}/${name}`, `${from}/${name}`));
    }
    throw error;
  }
}

/** A directory can go to another parent only while it is writable. */
function move(from: string, to: string): void {
  const stat = system.lstat(from);
  const isLocked = fileType(stat) === "directory" && !(stat.mode & 0o200);
  if (isLocked) system.chmod(from, stat.mode & 0o7777 | 0o200);
  system.moveTo(to, from);
  if (isLocked) system.chmod(to, stat.mode & 0o7777);
}
