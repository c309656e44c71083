import { normalName } from "../../codec/path.ts";
import { bodyOf, type TarInput, type WriteOptions } from "./input.ts";

/**
 * The key of a string that identifies a file on disk. It is set on a file's
 * body, or on a symlink's entry.
 */
export const IDENTITY: unique symbol = Symbol("identity");

/** The key of what keeps a walk's hard links true, on each name of a file that has several. */
export const MEND: unique symbol = Symbol("mend");

export type Mendable = TarInput & {
  [MEND]?(input: TarInput, written: Repeats): TarInput | void;
};

/** How many names of entries that are not from the disk are remembered. */
export const MAX_OTHERS = 2 ** 16;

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

export function identityOf(input: TarInput): string | undefined {
  const isSymlink = input.type === "symlink";
  const holder = isSymlink ? input : bodyOf(input);
  const found = (holder as { [IDENTITY]?: string } | undefined)?.[IDENTITY];
  return found && isSymlink ? found + input.linkPath : found;
}

/**
 * Stores each file on disk once, and no less. It makes a hard link of a file
 * that is named twice, or of a symlink with several links; reproducible archives
 * store both again, since their bytes must never change.
 */
export class Repeats {
  readonly stored = new StoredFiles();
  /** The first names that got content from elsewhere than the disk. */
  readonly others: string[] = [];
  /** What must hold once all entries have been seen. */
  readonly checks: (() => void)[] = [];

  /** `list` has all the entries, where they are there from the start. */
  constructor(readonly options: WriteOptions, readonly list?: unknown) {}

  add(given: Mendable): TarInput {
    const mended = given[MEND]?.(given, this);
    const input = mended || given;
    const { path, type, body, linkPath = "" } = input;
    // A link to its own name leaves that name as it was.
    if (type === "hardlink" && normalName(linkPath) === normalName(path)) {
      return input;
    }
    const isOurs = mended || type === "directory" || IDENTITY in Object(body);
    if (!isOurs && this.others.length < MAX_OTHERS) this.others.push(path);
    const earlier = this.stored.add(path, identityOf(input));
    if (earlier === undefined || this.options.reproducible) return input;
    return { ...input, type: "hardlink", linkPath: earlier, body: undefined };
  }
}
