// Finds an open archive's entries by name, and follows the links among them.

import type { TarHeader } from "../../codec/header.ts";
import { components, MAX_LINKS, MAX_TARGET } from "../../codec/path.ts";
import { LinkModel } from "../links/link_model.ts";

/** Looks up an archive's entries by index. */
export interface Catalog {
  entry(number: number): Pick<TarHeader, "type" | "linkPath">;
  path(number: number): string;
  /** Yields the index of every entry with this path, last entry first. */
  named(path: string): Generator<number>;
}

/** The maximum number of path components when symlinks are resolved. */
const MAX_DEPTH = 1024;

/**
 * Finds the file that a hard link refers to. The returned `links` are all the
 * hard links that affect the result. We add only the relevant entries to the
 * `LinkModel`, so the cost does not grow with the size of the archive.
 */
export function resolveLink(
  catalog: Catalog,
  link: number,
): { file: number | undefined; links: number[]; isEarly: boolean } {
  const relevant = new Set([link]);
  const targets = new Set<string>();
  for (const number of relevant) {
    const { type, linkPath } = catalog.entry(number);
    if (type !== "hardlink" || targets.has(linkPath)) continue;
    targets.add(linkPath);
    for (const other of catalog.named(linkPath)) relevant.add(other);
  }
  const numbers = [...relevant].sort((a, b) => a - b);
  const model = new LinkModel();
  const links: number[] = [];
  for (const number of numbers) {
    const { type, linkPath } = catalog.entry(number);
    model.add({ path: catalog.path(number), type, linkPath });
    if (type === "hardlink") links.push(number);
  }
  const own = numbers.indexOf(link);
  const file = model.fileOf(own);
  // `isEarly` is true if any entry in the chain from the link to its file
  // appears later in the archive than the link.
  let last = own;
  for (
    let step = file === undefined ? undefined : own;
    step !== undefined;
    step = model.targetOf(step)
  ) {
    last = Math.max(last, step);
  }
  return {
    file: file === undefined ? undefined : numbers[file],
    links,
    isEarly: last > own,
  };
}

/** Returns the index of the last entry with this path, if there is one. */
export function lastNamed(catalog: Catalog, path: string): number | undefined {
  return catalog.named(path).next().value;
}

/**
 * Resolves the symlinks in a path as a file system would. Returns `undefined`
 * if the path loops or leaves the archive. The indexes of the entries that
 * affect the result are added to `seen`.
 */
export function followSymlinks(
  catalog: Catalog,
  path: string,
  seen: Set<number>,
): string | undefined {
  const ahead = components(path).reverse();
  const behind: string[] = [];
  for (let links = 0; ahead.length > 0;) {
    const name = ahead.pop()!;
    if (name === "..") {
      if (behind.pop() === undefined) return undefined;
      continue;
    }
    if (behind.length === MAX_DEPTH) return undefined;
    const target = symlinkTarget(catalog, [...behind, name].join("/"), seen);
    if (target === undefined) {
      behind.push(name);
      continue;
    }
    links++;
    const isUsable = target[0] !== "/" && target.length <= MAX_TARGET;
    if (!isUsable || links > MAX_LINKS) return undefined;
    ahead.push(...components(target).reverse());
  }
  return behind.join("/");
}

/**
 * Returns the symlink target if the entry at `path` is a symlink, or a hard
 * link to a symlink. Otherwise returns `undefined`.
 */
function symlinkTarget(
  catalog: Catalog,
  path: string,
  seen: Set<number>,
): string | undefined {
  let number = lastNamed(catalog, path);
  if (number !== undefined && catalog.entry(number).type === "hardlink") {
    const { file, links } = resolveLink(catalog, number);
    for (const link of links) seen.add(link);
    number = file;
  }
  if (number === undefined) return undefined;
  const { type, linkPath } = catalog.entry(number);
  if (type !== "file") seen.add(number);
  return type === "symlink" ? linkPath : undefined;
}
