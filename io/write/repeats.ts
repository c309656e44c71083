import { normalName } from "../../codec/path.ts";
import { bodyOf, type TarInput, type WriteOptions } from "./input.ts";

/**
 * The key of a string that identifies a file on disk. It is set on a file's
 * body, or on a symlink's entry.
 */
export const IDENTITY: unique symbol = Symbol("identity");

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

  /** Notes that a name no longer stands for its file. */
  forget(path: string): void {
    this.#paths.delete(this.#identities.get(normalName(path))!);
    this.#identities.delete(normalName(path));
  }
}

/**
 * Makes a hard link of a file that is named twice, or of a symlink with several
 * links. Reproducible archives store both again: their bytes must never change.
 */
export function storeOnce(
  options: WriteOptions,
): (input: TarInput) => TarInput {
  const stored = new StoredFiles();
  return (input) => {
    if (options.reproducible) return input;
    const body = bodyOf(input);
    const isSymlink = input.type === "symlink";
    const holder = isSymlink ? input : body;
    const found = (holder as { [IDENTITY]?: string } | undefined)?.[IDENTITY];
    const identity = found && isSymlink ? found + input.linkPath : found;
    const linkPath = stored.add(input.path, identity);
    if (linkPath === undefined) return input;
    return { ...input, type: "hardlink", linkPath, body: undefined };
  };
}
