import type { TarHeader } from "../../codec/header.ts";
import {
  components,
  MAX_LINKS,
  MAX_TARGET,
  normalName,
} from "../../codec/path.ts";

const MAX_DEPTH = 1024;

/** Finds entries by name, and follows links among them. */
export class Names<E extends TarHeader> {
  readonly #latest = new Map<string, E>();
  readonly #targets = new Map<E, E>();

  /** Adds the next entry of the archive. */
  add(entry: E): void {
    // A hard link means the file as it was then, whatever takes its name later.
    const target = entry.type === "hardlink" && this.get(entry.linkPath);
    if (target) this.#targets.set(entry, this.target(target));
    this.#latest.set(normalName(entry.path), entry);
  }

  get(path: string): E | undefined {
    return this.#latest.get(normalName(path));
  }

  /** What a hard link stands for. Any other entry stands for itself. */
  target(entry: E): E {
    return this.#targets.get(entry) ?? entry;
  }

  /** Resolves a path as a file system would, without leaving the archive. */
  follow(path: string): E | undefined {
    const ahead = components(path).reverse();
    const behind: string[] = [];
    for (let links = 0; ahead.length > 0;) {
      const name = ahead.pop()!;
      if (name === "..") {
        if (behind.pop() === undefined) return undefined;
        continue;
      }
      if (behind.length === MAX_DEPTH) return undefined;
      const entry = this.#at([...behind, name]);
      if (entry?.type !== "symlink") behind.push(name);
      else if (
        entry.linkPath[0] === "/" || entry.linkPath.length > MAX_TARGET ||
        ++links > MAX_LINKS
      ) {
        return undefined;
      } else ahead.push(...components(entry.linkPath).reverse());
    }
    const entry = this.#at(behind);
    return entry?.type === "hardlink" ? undefined : entry;
  }

  #at(names: string[]): E | undefined {
    const entry = this.#latest.get(names.join("/"));
    return entry && this.target(entry);
  }
}
