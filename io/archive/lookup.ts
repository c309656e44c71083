// Finds entries by name, and follows links among them. -1 stands for none.
// `seen` collects the entries with no data that an answer depends on.

import {
  components,
  MAX_LINKS,
  MAX_TARGET,
  normalName,
} from "../../codec/path.ts";
import type { EntryTable } from "./entry_table.ts";

/** The most components in a path, and the most links in a chain of hard links. */
const MAX_DEPTH = 1024;

/** The number of the last entry of a name, or of the last before a given one. */
function lastNamed(table: EntryTable, path: string, before = Infinity): number {
  const name = normalName(path);
  for (const number of table.candidates(name)) {
    if (number < before && normalName(table.path(number)) === name) {
      return number;
    }
  }
  return -1;
}

/** The number of the first entry of a name, other than a hard link to itself. */
function firstNamed(table: EntryTable, path: string): number {
  const name = normalName(path);
  return [...table.candidates(name)].findLast((number) => {
    const { type, linkPath } = table.entry(number);
    return normalName(table.path(number)) === name &&
      (type !== "hardlink" || normalName(linkPath) !== name);
  }) ?? -1;
}

/**
 * Like `lastNamed`, but skips a hard link to its own name, which tar writes for
 * a file that it was given twice.
 */
export function findEntry(
  table: EntryTable,
  path: string,
  seen: Set<number>,
): number {
  let number = lastNamed(table, path);
  for (let links = 0; number >= 0 && links < MAX_DEPTH; links++) {
    const { type, linkPath } = table.entry(number);
    if (type !== "hardlink" || normalName(linkPath) !== normalName(path)) break;
    const earlier = lastNamed(table, path, number);
    if (earlier < 0) break;
    seen.add(number);
    number = earlier;
  }
  return number;
}

/** Like `lastNamed`, past hard links: each means the file as it was then, or else the first. */
function findFile(
  table: EntryTable,
  names: string[],
  seen: Set<number>,
): number {
  let number = lastNamed(table, names.join("/"));
  for (let links = 0; number >= 0 && links < MAX_DEPTH; links++) {
    const { type, linkPath } = table.entry(number);
    if (type !== "file") seen.add(number);
    if (type !== "hardlink") return number;
    const earlier = lastNamed(table, linkPath, number);
    number = earlier < 0 ? firstNamed(table, linkPath) : earlier;
  }
  return -1;
}

/** Resolves a path as a file system would, without leaving the archive. */
export function follow(
  table: EntryTable,
  path: string,
  seen: Set<number>,
): number {
  const ahead = components(path).reverse();
  const behind: string[] = [];
  for (let links = 0; ahead.length > 0;) {
    const name = ahead.pop()!;
    if (name === "..") {
      if (behind.pop() === undefined) return -1;
      continue;
    }
    if (behind.length === MAX_DEPTH) return -1;
    const number = findFile(table, [...behind, name], seen);
    const entry = number < 0 ? undefined : table.entry(number);
    if (entry?.type !== "symlink") {
      behind.push(name);
      continue;
    }
    const { linkPath } = entry;
    const isUsable = linkPath[0] !== "/" && linkPath.length <= MAX_TARGET;
    if (!isUsable || ++links > MAX_LINKS) return -1;
    ahead.push(...components(linkPath).reverse());
  }
  return findFile(table, behind, seen);
}
