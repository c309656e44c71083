import { takeOptions } from "../../options/take_options.ts";
import { withOrigin } from "../../stream/entry_source.ts";
import type { TreeEntry, TreeOptions, TreePath } from "./options.ts";
import { Tree } from "./tree.ts";
import type { Visitor } from "./visit.ts";

/**
 * Walks one path or several, and gives an entry for everything in them, sorted and
 * depth first. You can save the entries, or mix them with others.
 *
 * ```ts
 * import { writeTar } from "@tartan/tar";
 * import { readTree } from "@tartan/tar/fs";
 *
 * async function* release() {
 *   yield { path: "VERSION", body: "1.0.0\n" };
 *   yield* readTree("schema");
 * }
 * await new Response(writeTar(release())).bytes();
 * ```
 */
export function readTree(
  paths: TreePath | readonly TreePath[],
  options: TreeOptions = {},
): AsyncIterableIterator<TreeEntry> {
  return walkTree([paths].flat(), options);
}

/** {@link readTree}, under a visitor. */
export function walkTree(
  paths: readonly TreePath[],
  options: TreeOptions,
  visitor?: Visitor,
): AsyncIterableIterator<TreeEntry> {
  return withOrigin(
    new Tree(paths, takeOptions("tree", options), visitor),
    "tree",
    options,
  );
}
