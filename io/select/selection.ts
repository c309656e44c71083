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

/** The options by which a user chooses and changes an archive's entries. */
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
  /** Its header, as it is to be used. */
  header: TarMetadata;
  /** Whether a hard link was given another target. `header.linkPath` is then a final path. */
  isRedirected?: boolean | undefined;
}

/**
 * Decides which entries are extracted, and under which headers. The command has its own
 * implementation.
 */
export interface Chooser {
  /** "stripped" means that `strip` has left nothing of the name. */
  choose(stored: TarMetadata): Choice | "stripped" | undefined;
  /** The header for a hard link that gets its file's content, since the file itself was not extracted. */
  asFile(
    file: TarMetadata,
    storedLink: TarMetadata,
    link: TarMetadata,
  ): TarMetadata;
  /**
   * The path that a directory would have if it had been chosen, which is `""` for the
   * top. Its mode then limits the directory that is made there for other entries.
   */
  impliedPath(stored: TarMetadata): string | undefined;
  /**
   * Call this after the last entry. Throws if a wanted member was not found, or if
   * `strip` left no file.
   */
  finish(): void;
}

/** The fields that `map` may change, and that belong to a file and not to its name. */
const FILE_FIELDS = ["mode", "uid", "gid", "mtime", "mtimeNs"] as const;

/** Applies `members`, `exclude`, `globs`, `strip`, `filter` and `map`, in that order. */
export class Selection implements Chooser {
  readonly #options: SelectOptions;
  readonly #members: WantedNames | undefined;
  readonly #exclusions: Exclusions | undefined;
  readonly #globs: Globs | undefined;
  readonly #strip: number;
  /** A file that `strip` has removed, and whether any file has been left. */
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
    // A link usually repeats its file's fields. If it does not, `map` must see the file's.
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

  /** A copy of the header after `strip`, unless nothing is left of its name. */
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
