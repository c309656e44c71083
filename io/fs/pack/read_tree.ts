import {
  checkChoice,
  checkKeys,
  JOB,
  noteApplied,
  WALKING,
} from "../../../codec/options.ts";
import { isSliceOver, nextSlice } from "../../runtime/time_slice.ts";
import { STEP, type Step } from "../../stream/feed.ts";
import { attributesFor } from "../system/metadata.ts";
import type { TreeEntry, TreeOptions, TreePath } from "./options.ts";
import { Tree } from "./tree.ts";
import type { Visitor } from "./visit.ts";

/**
 * The entries of one path or several, sorted and depth first, to mix with
 * others or to save.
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
  checkKeys(options, JOB, WALKING);
  checkChoice("hardLinks", options.hardLinks, ["link", "copy"]);
  noteApplied(options.exclude, options.filter, options.ignoreFiles);
  const tree = new Tree(paths, options, visitor);
  const walk = tree.walk();
  let hasBegun = false;
  const step = (): Step<TreeEntry> => {
    if ((options.xattrs || options.acls) && !tree.attributes) {
      return attributesFor(options).then((attributes) => {
        tree.attributes ??= attributes;
        return step();
      });
    }
    if (options.ignoreFiles && !tree.ignoreFiles) {
      return import("./ignore_files.ts").then(({ IgnoreFiles }) => {
        tree.ignoreFiles ??= new IgnoreFiles(
          options.ignoreFiles!,
          visitor?.keepsGit,
        );
        return step();
      });
    }
    while (!isSliceOver()) {
      if (options.signal?.aborted) {
        walk.return();
        throw options.signal.reason;
      }
      hasBegun = true;
      const result = walk.next();
      if (result.done || result.value) return result as Step<TreeEntry>;
    }
    return nextSlice().then(step);
  };
  const iterator = {
    [STEP]: step,
    [Symbol.asyncIterator]() {
      // A retry with a finished walk would replace an archive with an empty one.
      if (tree.isConsumed) {
        throw new TypeError("Cannot use a tree twice: call readTree again");
      }
      return iterator;
    },
    next: async () => await step(),
    return(): Promise<IteratorResult<TreeEntry>> {
      // A call that failed before its first entry leaves the tree for another.
      if (hasBegun) walk.return();
      return Promise.resolve({ done: true, value: undefined });
    },
  };
  return iterator;
}
