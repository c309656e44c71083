/**
 * The maximum number of symlinks followed while resolving one path. More than
 * this is treated as a loop.
 */
export const MAX_LINKS = 64;

/** The maximum length of a symlink target. No system allows a longer one. */
export const MAX_TARGET = 32768;

/** Splits a path into its components, and drops empty components and `.`. */
export function components(path: string, windows = false): string[] {
  return path.split(windows ? /[/\\]/ : "/")
    .filter((part) => part !== "" && part !== ".");
}

/** Normalizes a name, so that `a`, `./a` and `/a/` become equal. */
export function normalName(path: string): string {
  return /(^|\/)\.?(\/|$)/.test(path) ? components(path).join("/") : path;
}

/** Whether two paths are equal after `normalName`. */
export function isSameName(a: string, b: string): boolean {
  return a === b || normalName(a) === normalName(b);
}

/** Returns the parent directory of a path, or `""` if it has none. */
export function parentOf(path: string): string {
  return path.slice(0, Math.max(0, path.lastIndexOf("/")));
}

/** Joins a directory and a name. A `directory` of `""` means the top level. */
export function joinPath(directory: string, name: string): string {
  return directory === "" ? name : `${directory}/${name}`;
}

/** Whether a path has more than `depth` components. */
export function isDeeperThan(path: string, depth: number): boolean {
  return path.length > depth && components(path).length > depth;
}

/** The directories above a path, outermost first. */
export function* ancestors(path: string): Generator<string> {
  for (
    let end = path.indexOf("/", 1);
    end > 0;
    end = path.indexOf("/", end + 1)
  ) {
    yield path.slice(0, end);
  }
}

/**
 * Compares names by code point, which is the order of their UTF-8 bytes. Unlike
 * with `<`, characters above U+FFFF sort last.
 */
export function byCodePoint(a: string, b: string): number {
  let i = 0;
  while (i < a.length && a.charCodeAt(i) === b.charCodeAt(i)) i++;
  return (a.codePointAt(i) ?? -1) - (b.codePointAt(i) ?? -1);
}
