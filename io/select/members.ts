import { quote, TarError } from "../../codec/error.ts";
import { normalName } from "../../codec/path.ts";
import { listOf } from "./callbacks.ts";

/**
 * The entry names in the `members` option. A directory's name also selects
 * everything below it.
 */
export class WantedNames {
  readonly #wanted: Set<string>;
  readonly #missing: Set<string>;
  readonly #longest: number;

  constructor(list: readonly string[]) {
    const names = listOf("members", list);
    if (names.includes("")) {
      throw new TypeError("Cannot find a member by an empty name");
    }
    // "/" selects only the absolute names, and not the whole archive.
    const isRoot = (name: string): boolean => name[0] === "/";
    this.#wanted = new Set(
      names.map((name) => normalName(name) || (isRoot(name) ? "/" : "")),
    );
    this.#missing = new Set(this.#wanted);
    this.#longest = names.reduce(
      (most, { length }) => Math.max(most, length),
      0,
    );
  }

  has(path: string): boolean {
    let isWanted = path[0] === "/" && this.#wanted.has("/");
    if (isWanted) this.#missing.delete("/");
    const name = normalName(path);
    for (let end = 0; end <= Math.min(name.length, this.#longest); end++) {
      if (end > 0 && end < name.length && name[end] !== "/") continue;
      if (!this.#wanted.has(name.slice(0, end))) continue;
      this.#missing.delete(name.slice(0, end));
      isWanted = true;
    }
    return isWanted;
  }

  /** Throws if any of the requested names matched no entry. */
  checkFound(): void {
    const missing = [...this.#missing];
    if (missing.length === 0) return;
    const message = `Cannot find ${
      missing.map(quote).join(", ")
    } in the archive`;
    throw new TarError("io", message, {
      path: missing[0],
      isArchiveFault: true,
    });
  }
}
