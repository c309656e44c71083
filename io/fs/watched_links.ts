// A symlink with ".." after a name leads wherever that name does, so a later
// extraction into the same directory could turn it outward. Such links are
// remembered between calls. Honest archives have almost none.

import { components, IS_WINDOWS } from "../select/safe_path.ts";
import type { Destination } from "./extract/destination.ts";
import { quietly, readlink } from "./system.ts";

const MAX_DESTINATIONS = 64;
const MAX_LINKS = 1024;

/** By destination, each link's target by its path. The oldest are forgotten. */
const remembered = new Map<string, Map<string, string>>();

/** Remembers a symlink that was made, if it is of that kind. */
export function watch(root: string, path: string, target: string): void {
  const names = components(target, IS_WINDOWS);
  if (
    !names.some((name, i) => name === ".." && i > 0 && names[i - 1] !== "..")
  ) return;
  const links = remembered.get(root) ?? new Map<string, string>();
  put(remembered, root, put(links, path, target, MAX_LINKS), MAX_DESTINATIONS);
}

function put<T>(
  map: Map<string, T>,
  key: string,
  value: T,
  max: number,
): Map<string, T> {
  map.delete(key);
  if (map.size === max) map.delete(map.keys().next().value!);
  return map.set(key, value);
}

/** The remembered links that are still as they were made. */
export function watched(destination: Destination): string[] {
  const paths: string[] = [];
  for (const [path, target] of remembered.get(destination.root) ?? []) {
    quietly(() =>
      readlink(destination.full(path)) === target && paths.push(path)
    );
  }
  return paths;
}
