/** More symlinks than this along one path are taken for a loop. */
export const MAX_LINKS = 64;

/** No system takes a longer target, and following one would take long. */
export const MAX_TARGET = 32768;

/** The names along a path, without empty ones and `.`. */
export function components(path: string, windows = false): string[] {
  return path.split(windows ? /[/\\]/ : "/")
    .filter((part) => part !== "" && part !== ".");
}

/** One spelling for `a`, `./a` and `/a/`. */
export function normalName(path: string): string {
  return /(^|\/)\.?(\/|$)/.test(path) ? components(path).join("/") : path;
}

/** The directory that a path is in, or `""`. */
export function parentOf(path: string): string {
  return path.slice(0, Math.max(0, path.lastIndexOf("/")));
}

/** The directories above a path, outermost first. */
export function* ancestors(path: string): Generator<string> {
  for (let end = 0; (end = path.indexOf("/", end + 1)) > 0;) {
    yield path.slice(0, end);
  }
}
