import type { EntryType, TarHeader } from "../../codec/header.ts";
import { byCodePoint, components } from "../../codec/path.ts";
import { LinkModel } from "../links/link_model.ts";
import { isSliceOver, nextSlice } from "../runtime/time_slice.ts";

/** A child of a directory, as returned by `readDir`. */
export interface DirectoryChild {
  /** The last component of its path. */
  name: string;
  /**
   * The type of the entry that `get` returns for this child. For a hard link,
   * that is the type of the linked file.
   */
  type: EntryType;
}

interface Node {
  type: EntryType;
  children?: Map<string, Node>;
  isSorted?: boolean;
}

/**
 * An archive's paths as a tree. It includes parent directories that have no
 * entry of their own.
 */
export class DirectoryTree {
  readonly #root: Node = { type: "directory" };

  /** Builds the tree in one pass over the headers. */
  static async of(
    entries: Iterable<TarHeader>,
    signal: AbortSignal,
  ): Promise<DirectoryTree> {
    const tree = new DirectoryTree();
    const model = new LinkModel();
    const types: EntryType[] = [];
    for (const header of entries) {
      model.add(header);
      types.push(header.type);
      if (isSliceOver()) await nextSlice();
      signal.throwIfAborted();
    }
    for (let entry = 0; entry < model.length; entry++) {
      tree.#add(model.nameOf(entry), types[model.fileOf(entry) ?? entry]);
      if (isSliceOver()) await nextSlice();
    }
    return tree;
  }

  /** The children of a directory, sorted by name, or `undefined` if there is no such directory. */
  list(path: string): DirectoryChild[] | undefined {
    let node: Node | undefined = this.#root;
    for (const name of components(path)) node = node?.children?.get(name);
    if (node?.type !== "directory") return undefined;
    if (node.children && !node.isSorted) {
      node.children = new Map(
        [...node.children].sort(([a], [b]) => byCodePoint(a, b)),
      );
      node.isSorted = true;
    }
    return Array.from(
      node.children ?? [],
      ([name, { type }]) => ({ name, type }),
    );
  }

  /**
   * Adds an entry. As in extraction, a later entry replaces an earlier one of the same
   * name.
   */
  #add(path: string, type: EntryType): void {
    let node = this.#root;
    for (const name of components(path)) {
      node.type = "directory";
      node.children ??= new Map();
      if (!node.children.has(name)) node.children.set(name, { type });
      node = node.children.get(name)!;
    }
    if (node !== this.#root) node.type = type;
  }
}
