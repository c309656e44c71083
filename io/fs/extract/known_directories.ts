import { components, parentOf } from "../../../codec/path.ts";

/** The paths that are known to be real directories, so that they need no `lstat`. */
export class KnownDirectories {
  readonly #paths = new Set<string>();
  readonly #byDepth: string[][] = [];

  has(path: string): boolean {
    return path === "" || this.#paths.has(path);
  }

  add(path: string): void {
    this.#paths.add(path);
    const depth = components(path).length;
    while (this.#byDepth.length <= depth) this.#byDepth.push([]);
    this.#byDepth[depth].push(path);
  }

  /**
   * The parent directories of a path that are not in this cache, outermost
   * first.
   */
  unknownAbove(path: string): string[] {
    const unknown: string[] = [];
    for (let at = parentOf(path); !this.has(at); at = parentOf(at)) {
      unknown.push(at);
    }
    return unknown.reverse();
  }

  /**
   * Drops a removed directory from the cache. It may also be cached under
   * another spelling, as on a case-insensitive file system. All spellings have
   * the same depth, so we drop every path of that depth or deeper.
   */
  forget(path: string): void {
    for (const paths of this.#byDepth.splice(components(path).length)) {
      for (const each of paths) this.#paths.delete(each);
    }
  }
}
