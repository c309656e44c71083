// A directory that appears whole or stays as it was: it is filled under another
// name, and then renamed.

import { cannot } from "../../../codec/error.ts";
import { isSliceOver, nextSlice } from "../../stream/time_slice.ts";
import { syncDirectory } from "../file.ts";
import {
  absolute,
  blameOn,
  dirname,
  mayWriteBeside,
  temporaryName,
} from "../paths.ts";
import { fileType, find, isGranted, quietly } from "../system.ts";
import * as system from "../system.ts";

const OWNER = 0o700;

/** Runs `fill` on a new directory, which then becomes `directory`. */
export async function atomically<T>(
  directory: string,
  fsync: boolean | undefined,
  fill: (staging: string) => Promise<T>,
): Promise<T> {
  let target = absolute(directory);
  const found = find(target, system.stat);
  if (found) target = system.realpath(target);
  else if (find(target)) {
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
    const changed = commit(staging, target);
    if (fsync) await syncDirectory(changed);
    return result;
  } catch (error) {
    await removeTree(staging);
    for (const path of made) quietly(() => system.rmdir(path));
    throw blameOn(target, staging, error);
  }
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
  system.mkdir(inside, {});
  if (!mayWriteBeside(target)) return inside;
  try {
    system.moveTo(beside, inside);
    return beside;
  } catch {
    return inside;
  }
}

/** Puts what was extracted in place, and gives the directory whose names changed. */
function commit(staging: string, target: string): string {
  const old = find(target);
  if (old) checkEmpty(target, staging);
  if (!old) system.moveTo(target, staging);
  else if (!replace(target, old, staging)) {
    moveContents(staging, target);
    return target;
  }
  return dirname(target);
}

/** Puts a directory in place of an empty one, if it can stand in for that. */
function replace(target: string, old: system.Stat, staging: string): boolean {
  try {
    // A process that works in the old directory would be left in a removed one.
    const isCwd = system.realpath(target) === absolute(".");
    if (isCwd || dirname(staging) === target) return false;
    const { uid, gid } = system.stat(staging);
    if (uid !== old.uid || gid !== old.gid) {
      system.lchown(staging, old.uid, old.gid);
    }
    system.chmod(staging, old.mode & 0o7777);
    system.moveTo(target, staging);
    return true;
  } catch {
    return false;
  }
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

/** Removes what it can of a tree, read-only directories too. It follows no link. */
async function removeTree(root: string): Promise<void> {
  if (!isGranted("read", root)) return;
  const directories: string[] = [];
  for (let stack = [root], path; (path = stack.pop());) {
    const at = path;
    quietly(() => {
      if (fileType(system.lstat(at)) !== "directory") return system.unlink(at);
      directories.push(at);
      quietly(() => system.chmod(at, OWNER));
      for (const name of system.readdir(at)) stack.push(`${at}/${name}`);
    });
    if (isSliceOver()) await nextSlice();
  }
  for (const path of directories.reverse()) quietly(() => system.rmdir(path));
}
