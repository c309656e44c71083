import { normalName } from "../../codec/path.ts";
import { isContent } from "../stream/runs.ts";
import { bodyOf, type TarInput, type WriteOptions } from "./input.ts";

/**
 * The key of a string that identifies a file on disk. It is set on a file's
 * body, or on a symlink's entry.
 */
export const IDENTITY: unique symbol = Symbol("identity");

/** The key under which a hard link of a walk gives itself as a plain file. */
export const UNLINKED: unique symbol = Symbol("unlinked");

/** How many names of entries that are not from the disk are remembered. */
const MAX_OTHERS = 2 ** 16;

/** Remembers the name under which each file is in an archive. */
export class StoredFiles {
  readonly #paths = new Map<string, string>();
  readonly #identities = new Map<string, string>();

  /** Notes the next entry. It gives the path to link to, if the file is stored. */
  add(path: string, identity: string | undefined): string | undefined {
    if (!identity && this.#paths.size === 0) return undefined;
    const earlier = identity && this.#paths.get(identity);
    if (earlier && normalName(earlier) === normalName(path)) return earlier;
    this.forget(path);
    if (earlier || !identity) return earlier;
    this.#paths.set(identity, path);
    this.#identities.set(normalName(path), identity);
  }

  pathOf(identity: string | undefined): string | undefined {
    return this.#paths.get(identity!);
  }

  /** Notes that a name no longer stands for its file. */
  forget(path: string): void {
    this.#paths.delete(this.#identities.get(normalName(path))!);
    this.#identities.delete(normalName(path));
  }
}

function identityOf(input: TarInput): string | undefined {
  const isSymlink = input.type === "symlink";
  const holder = isSymlink ? input : bodyOf(input);
  const found = (holder as { [IDENTITY]?: string } | undefined)?.[IDENTITY];
  return found && isSymlink ? found + input.linkPath : found;
}

/**
 * Stores each file on disk once, and no less. It makes a hard link of a file
 * that is named twice, or of a symlink with several links; reproducible archives
 * store both again, since their bytes must never change. And a walk's hard link
 * whose target was dropped on the way gets the content.
 */
export function storeOnce(
  options: WriteOptions,
): (input: TarInput) => TarInput {
  const stored = new StoredFiles();
  /** The user may have given a target other content. It is hashed only if need be. */
  const others: string[] = [];
  const names = new Set<string>();
  let hasForgotten = false;
  const mend = (link: TarInput, file: TarInput): TarInput => {
    const path = stored.pathOf(identityOf(file));
    const target = normalName(link.linkPath ?? "");
    if (path !== undefined && normalName(path) === target) return link;
    for (const other of others.splice(0)) names.add(normalName(other));
    if (hasForgotten || names.has(target)) return link;
    if (path !== undefined) return { ...link, linkPath: path };
    const { size, sparse, body } = file;
    return { ...link, type: "file", size, sparse, body };
  };
  return (given) => {
    const file = given.type === "hardlink" &&
      (given as { [UNLINKED]?(): TarInput })[UNLINKED]?.();
    const input = file ? mend(given, file) : given;
    // A link to its own name leaves that name as it was.
    const target = input.type === "hardlink" && input.linkPath;
    if (target && normalName(target) === normalName(input.path)) return input;
    const identity = identityOf(input);
    const isOther = !file &&
      !(isContent(input.body) && IDENTITY in input.body);
    if (isOther && input.type !== "directory") {
      if (others.length < MAX_OTHERS) others.push(input.path);
      else hasForgotten = true;
    }
    const linkPath = stored.add(input.path, identity);
    if (linkPath === undefined || options.reproducible) return input;
    return { ...input, type: "hardlink", linkPath, body: undefined };
  };
}
