// Finds an open archive's entries by name, and follows the links among them.

import type { TarHeader } from "../../codec/header.ts";
import { components, MAX_LINKS, MAX_TARGET } from "../../codec/path.ts";
import { LinkModel } from "../links/link_model.ts";

/** An archive's entries, by number. */
export interface Catalog {
  entry(number: number): Pick<TarHeader, "type" | "linkPath">;
  path(number: number): string;
  /** The entries that have a name, the last one first. */
  named(path: string): Generator<number>;
}

/** The most components in a path that is followed. */
const MAX_DEPTH = 1024;

/**
 * Finds the file of a hard link. `links` are the links that the answer depends on.
 * Only the entries that can matter are given to the model, so the cost does not
 * grow with the archive.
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
  // A link is early if any step on its way to the file comes after it.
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

/** The number of the last entry of a name. */
export function lastNamed(catalog: Catalog, path: string): number | undefined {
  return catalog.named(path).next().value;
}

/**
 * Resolves the symlinks in a path as a file system would. Returns `undefined` if
 * the path loops or leaves the archive. `seen` collects the entries that the answer
 * depends on.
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

/** The target of the symlink that a name stands for, if it stands for one. */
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
