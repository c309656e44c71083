import { quote, TarError } from "../../codec/error.ts";
import type { TarMetadata } from "../../codec/header.ts";
import { normalName } from "../archive/names.ts";
import { type JobOptions, mapped, passes } from "../fs/progress.ts";

/** Names of members that were asked for. A directory's takes all below it. */
export class Members {
  readonly #wanted: Set<string>;
  readonly #missing: Set<string>;

  constructor(names: readonly string[]) {
    if (names.includes("")) {
      throw new TypeError("Cannot find a member by an empty name");
    }
    this.#wanted = new Set(names.map(normalName));
    this.#missing = new Set(this.#wanted);
  }

  has(path: string): boolean {
    let isWanted = false;
    const name = normalName(path);
    for (let end = 0; end <= name.length; end++) {
      if (end > 0 && end < name.length && name[end] !== "/") continue;
      if (!this.#wanted.has(name.slice(0, end))) continue;
      this.#missing.delete(name.slice(0, end));
      isWanted = true;
    }
    return isWanted;
  }

  /** Throws if a name matched nothing. */
  checkFound(): void {
    const missing = [...this.#missing];
    if (missing.length === 0) return;
    const message = `Cannot find ${
      missing.map(quote).join(", ")
    } in the archive`;
    throw new TarError("io", message, { path: missing[0] });
  }
}

/** Applies `strip`, `filter` and `map`, in that order, and keeps hard links true. */
export class Selection {
  readonly #options: JobOptions;
  readonly #strip: number;
  /** Where `map` sent each path that it changed. */
  readonly #moved = new Map<string, string>();

  constructor(options: JobOptions & { strip?: number }) {
    this.#options = options;
    this.#strip = options.strip ?? 0;
    if (!Number.isInteger(this.#strip) || this.#strip < 0) {
      throw new TypeError(`Cannot strip ${this.#strip} components`);
    }
  }

  apply(stored: TarMetadata): TarMetadata | "stripped" | "filtered" {
    const { filter, map } = this.#options;
    if (!this.#strip && !filter && !map) return stored;
    const path = strip(stored.path, this.#strip);
    const isHardlink = stored.type === "hardlink";
    const linkPath = strip(stored.linkPath, isHardlink ? this.#strip : 0);
    if (path === "" && this.#strip > 0) return "stripped";
    const stripped = { ...stored, path, linkPath };
    if (!passes(filter, stripped, stored.path)) return "filtered";
    if (isHardlink && linkPath === "") {
      const message = `Cannot extract ${
        quote(path)
      }: strip leaves nothing of its target ${quote(stored.linkPath)}`;
      throw new TarError("io", message, { path });
    }
    if (!map) return stripped;

    const entry = { ...mapped(this.#options, stripped, stored.path) };
    if (isHardlink && entry.linkPath === linkPath) {
      entry.linkPath = this.#moved.get(normalName(linkPath)) ?? linkPath;
    }
    if (entry.path === path) this.#moved.delete(normalName(path));
    else this.#moved.set(normalName(path), entry.path);
    return entry;
  }
}

// As in GNU tar, "." counts as a component.
function strip(path: string, count: number): string {
  if (count === 0) return path;
  return path.split("/").filter(Boolean).slice(count).join("/");
}
