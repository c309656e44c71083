import { quote, TarError, type TarWarning } from "../../codec/error.ts";
import type { TarMetadata } from "../../codec/header.ts";
import { isCount } from "../../codec/number.ts";
import { copyHeader } from "../../codec/overrides.ts";
import { normalName } from "../../codec/path.ts";
import { isA } from "../stream/bytes.ts";
import { badMap, type MapCallback, mapped, passes } from "./callbacks.ts";
import { Exclusions } from "./exclude.ts";
import { Globs } from "./globs.ts";
import { WantedNames } from "./members.ts";

/** The options that select and modify an archive's entries. */
export interface SelectOptions {
  members?: readonly string[] | undefined;
  exclude?: readonly string[] | undefined;
  globs?: readonly string[] | undefined;
  strip?: number | undefined;
  filter?: ((entry: TarMetadata, origin: string) => boolean) | undefined;
  map?: MapCallback | undefined;
  onWarning?: ((warning: TarWarning) => void) | undefined;
}

/** An entry that has been chosen. */
export interface Choice {
  /**
   * The header to use, after any changes by options such as `strip` and `map`.
   */
  header: TarMetadata;
  /**
   * Whether the caller changed a hard link's target. If so, `header.linkPath`
   * is a path in the extracted output, and not a name in the archive.
   */
  isRedirected?: boolean | undefined;
}

/**
 * Decides which entries are extracted, and with which headers. The command-line
 * tool has its own implementation.
 */
export interface Chooser {
  /**
   * Returns the choice for an entry, or `undefined` if it is not selected.
   * Returns "stripped" if `strip` removed its whole path.
   */
  choose(stored: TarMetadata): Choice | "stripped" | undefined;
  /**
   * Returns the header for extracting a hard link as a regular file with its
   * target's content. This is needed when the target itself was not extracted.
   */
  asFile(
    file: TarMetadata,
    storedLink: TarMetadata,
    link: TarMetadata,
  ): TarMetadata;
  /**
   * For a directory entry that was not selected, returns the path where it
   * would have been extracted (`""` for the destination itself). If that
   * directory is created as a parent of other entries, the entry's mode
   * restricts its permissions. `undefined` means that the entry has no effect.
   */
  impliedPath(stored: TarMetadata): string | undefined;
  /**
   * Call this after the last entry. Throws if a wanted member was not found, or if
   * `strip` left no file.
   */
  finish(): void;
}

/** The fields that `map` may change and that all hard links to a file share. */
const FILE_FIELDS = ["mode", "uid", "gid", "mtime", "mtimeNs"] as const;

/** Applies `members`, `exclude`, `globs`, `strip`, `filter` and `map`, in that order. */
export class Selection implements Chooser {
  readonly #options: SelectOptions;
  readonly #members: WantedNames | undefined;
  readonly #exclusions: Exclusions | undefined;
  readonly #globs: Globs | undefined;
  readonly #strip: number;
  /**
   * For the error in `finish`: the first file whose whole path `strip` removed,
   * and whether any file still has a path.
   */
  #strippedFile: string | undefined;
  #hasFileLeft = false;

  constructor(options: SelectOptions) {
    const { members, exclude, globs, strip = 0 } = options;
    if (!isCount(strip)) {
      throw new TypeError(
        `Cannot strip ${strip} components: give a whole number`,
      );
    }
    this.#options = options;
    this.#strip = strip;
    if (members !== undefined) this.#members = new WantedNames(members);
    if (exclude !== undefined) this.#exclusions = new Exclusions(exclude);
    if (globs !== undefined) this.#globs = new Globs(globs);
  }

  choose(stored: TarMetadata): Choice | "stripped" | undefined {
    const { filter, map } = this.#options;
    if (!this.#isNamed(stored)) return undefined;
    if (!this.#strip && !filter && !map) return { header: stored };
    const header = this.#stripped(stored);
    if (!header) return "stripped";
    if (!passes(filter, header, stored.path)) return undefined;
    if (!map) return { header };
    const { linkPath } = header;
    const result = copyHeader(mapped(map, header, stored.path));
    if (!isCount(result.mode)) throw badMap("its mode must be a number");
    if (!isA(result.mtime, "Date")) {
      throw badMap(
        "its mtime must be a Date, such as new Date(seconds * 1000)",
      );
    }
    const isRedirected = result.linkPath !== linkPath ||
      stored.type !== "hardlink";
    return { header: result, isRedirected };
  }

  asFile(
    file: TarMetadata,
    storedLink: TarMetadata,
    link: TarMetadata,
  ): TarMetadata {
    const header = copyHeader(file);
    const { map } = this.#options;
    // A link's header usually has the same mode, owner and time as its
    // target's. If not, call `map` again with the target's values.
    const differs = FILE_FIELDS.some((field) =>
      `${file[field]}` !== `${storedLink[field]}`
    );
    if (map && differs) {
      header.path = stripComponents(storedLink.path, this.#strip);
      return Object.assign(copyHeader(mapped(map, header, storedLink.path)), {
        path: link.path,
      });
    }
    header.path = link.path;
    for (const field of FILE_FIELDS) {
      if (link[field] !== storedLink[field]) {
        Reflect.set(header, field, link[field]);
      }
    }
    return header;
  }

  impliedPath({ path }: TarMetadata): string {
    return normalName(stripComponents(path, this.#strip));
  }

  finish(): void {
    this.#members?.checkFound();
    this.#globs?.finish(this.#options.onWarning);
    const path = this.#strippedFile;
    if (path === undefined || this.#hasFileLeft) return;
    const why = `strip: ${this.#strip} leaves nothing of its files, such as ${
      quote(path)
    }`;
    throw new TarError("io", `Cannot use the archive: ${why}; lower strip`, {
      path,
      isArchiveFault: true,
    });
  }

  #isNamed({ path, type }: TarMetadata): boolean {
    if (this.#members?.has(path) === false || this.#exclusions?.matches(path)) {
      return false;
    }
    return !this.#globs ||
      this.#globs.judge(path, type === "directory") === "take";
  }

  /**
   * Returns a copy of the header with `strip` applied, or `undefined` if
   * `strip` removes the whole path.
   */
  #stripped(stored: TarMetadata): TarMetadata | undefined {
    const path = stripComponents(stored.path, this.#strip);
    const isFile = stored.type !== "directory";
    if (path === "" && this.#strip > 0) {
      if (isFile) this.#strippedFile ??= stored.path;
      return undefined;
    }
    this.#hasFileLeft ||= isFile;
    const header = copyHeader(stored);
    header.path = path;
    if (stored.type === "hardlink") {
      header.linkPath = stripComponents(stored.linkPath, this.#strip);
    }
    return header;
  }
}

/** Removes leading components. As in GNU tar, "." counts as a component. */
export function stripComponents(path: string, count: number): string {
  if (count === 0) return path;
  return path.split("/").filter(Boolean).slice(count).join("/");
}
