import { fileType, quietly } from "./calls.ts";
import * as system from "./calls.ts";

/**
 * Moves the contents of one directory into another. After a failure, it moves them
 * back.
 */
export function moveContents(from: string, to: string): void {
  const moved: string[] = [];
  try {
    for (const name of system.readdir(from)) {
      move(`${from}/${name}`, `${to}/${name}`);
      moved.push(name);
    }
  } catch (error) {
    for (const name of moved) {
      quietly(() => move(`${to}/${name}`, `${from}/${name}`));
    }
    throw error;
  }
}

/**
 * Renames a file or a directory. Moving a directory to another parent needs
 * write permission on that directory, so we add it temporarily.
 */
function move(from: string, to: string): void {
  const stat = system.lstat(from);
  const isLocked = fileType(stat) === "directory" && !(stat.mode & 0o200);
  if (isLocked) system.chmod(from, stat.mode & 0o7777 | 0o200);
  let at = from;
  try {
    system.moveTo(to, from);
    at = to;
  } finally {
    if (isLocked) system.chmod(at, stat.mode & 0o7777);
  }
}
