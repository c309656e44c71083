// The `exclude` option. A pattern has GNU tar's meaning and a glob's meaning, and
// a name is left out if either matches. Leaving out too little would leak a secret.

import { normalName } from "../../codec/path.ts";
import { trimSlashes } from "../../codec/text.ts";
import { expandBraces } from "./braces.ts";
import { listOf } from "./callbacks.ts";
import { excluder, matcher } from "./pattern.ts";

type Test = (path: string) => boolean;

/** The location on disk of a name in a tree. */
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

/** A name that only wildcards match. */
const ANY_NAME = "\ue000".repeat(32);

/** Tests names against the patterns of `exclude`. */
export class Exclusions {
  readonly #anywhere: Test;
  readonly #fromTop: Test[];
  /** Tests a name as it is spelled, with GNU tar's meaning of the patterns. */
  readonly #asSpelled: Test;
  readonly #absoluteAsSpelled: Test;
  /** For absolute patterns in packing. They never match a directory above a given path. */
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
    // In GNU tar, `.*` matches the "." of "./a", and so leaves out everything. Such
    // patterns are not tested that way.
    const relative = given.filter((it) =>
      anchorOf(it) !== "/" && !matcher(it)(`./${ANY_NAME}`)
    );
    this.#asSpelled = excluder(relative);
    this.#absoluteAsSpelled = excluder(absolute);
    this.#onDiskAsSpelled = excluder(absolute, { recursive: false });
  }

  /** Whether a name is left out. `place` is given in packing. Nothing matches `.` itself. */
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
