import { takeOptions } from "../../options/take_options.ts";
import { withOrigin } from "../../stream/entry_source.ts";
import type { TreeEntry, TreeOptions, TreePath } from "./options.ts";
import { Tree } from "./tree.ts";
import type { Visitor } from "./visit.ts";

/**
 * Walks one or more paths, and yields an entry for everything in them, sorted
 * and depth first. You can keep the entries for later, or mix them with other
 * entries.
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

/** Like {@link readTree}, but accepts a `visitor` that can control the walk. */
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
