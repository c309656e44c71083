// The `exclude` option. Each pattern is interpreted both as GNU tar would and
// as a glob, and a name is excluded if either interpretation matches. We prefer
// to exclude too much, since excluding too little could leak a secret.

import { normalName } from "../../codec/path.ts";
import { trimSlashes } from "../../codec/text.ts";
import { expandBraces } from "./braces.ts";
import { listOf } from "./callbacks.ts";
import { excluder, matcher } from "./pattern.ts";

type Test = (path: string) => boolean;

/** Where a path that is being packed is on disk. */
export interface DiskPlace {
  /** Its absolute path, with `/` between components. */
  full: string;
  /** Its path from `cwd`, if it is inside `cwd`. */
  fromCwd: string | undefined;
}

/**
 * Normalizes a name for comparing: it removes `./` and `//`, and converts to Unicode's
 * NFC.
 */
export function comparable(path: string): string {
  const name = normalName(path);
  return /[^\0-\x7f]/.test(name) ? name.normalize("NFC") : name;
}

/**
 * A dummy file name that no real pattern contains, so that only wildcards match
 * it.
 */
const ANY_NAME = "\ue000".repeat(32);

/** Tests names against the patterns of `exclude`. */
export class Exclusions {
  readonly #anywhere: Test;
  readonly #fromTop: Test[];
  /**
   * Tests the path as written, without normalizing it, using GNU tar's pattern
   * rules.
   */
  readonly #asSpelled: Test;
  readonly #absoluteAsSpelled: Test;
  /**
   * These test absolute patterns when packing. They match only the path itself
   * and not its parents, so a pattern never excludes a path that the caller
   * passed just because it matches a directory above that path.
   */
  readonly #onDisk: Test;
  readonly #onDiskAsSpelled: Test;

  constructor(list: readonly string[]) {
    const given = listOf("exclude", list).map(trimSlashes);
    const expanded = new Set([...given, ...given.flatMap(expandBraces)]);
    const withAnchor = (anchor: string): string[] =>
      [...expanded].filter((it) => anchorOf(it) === anchor).map(comparable)
        .filter(Boolean);
    const rooted = {
      syntax: "glob",
      anchored: true,
      wildcardsMatchSlash: false,
    } as const;
    this.#anywhere = excluder(withAnchor(""), { syntax: "glob" });
    this.#fromTop = [
      excluder(withAnchor("./"), { syntax: "glob", anchored: true }),
      excluder(withAnchor("/"), rooted),
    ];
    this.#onDisk = excluder(withAnchor("/"), { ...rooted, recursive: false });
    const absolute = given.filter((it) => anchorOf(it) === "/");
    // In GNU tar, `.*` matches the "." of "./a", and so excludes everything. We
    // leave such patterns out of the GNU-style test; they still apply as globs.
    const relative = given.filter((it) =>
      anchorOf(it) !== "/" && !matcher(it)(`./${ANY_NAME}`)
    );
    this.#asSpelled = excluder(relative);
    this.#absoluteAsSpelled = excluder(absolute);
    this.#onDiskAsSpelled = excluder(absolute, { recursive: false });
  }

  /**
   * Whether a path is excluded. `place` is passed only when packing. The path
   * `.` itself is never excluded.
   */
  matches(path: string, place?: DiskPlace): boolean {
    const name = comparable(path);
    if (name === "") return false;
    if (this.#anywhere(name) || (name !== path && this.#asSpelled(path))) {
      return true;
    }
    if (!place) {
      return this.#fromTop.some((test) => test(name)) ||
        this.#absoluteAsSpelled(path);
    }
    const top = path[0] === "/" ? comparable(place.fromCwd ?? "") : name;
    return (top !== "" && this.#fromTop.some((test) => test(top))) ||
      this.#onDisk(comparable(place.full)) || this.#onDiskAsSpelled(path);
  }
}

function anchorOf(pattern: string): string {
  return /^\.?\//.exec(pattern)?.[0] ?? "";
}
