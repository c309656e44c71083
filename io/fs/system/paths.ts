// We let the kernel interpret a user's path, and never simplify `link/..` or
// `name/` as text. Relative paths work even if the user may not access a parent
// of the working directory. A job makes its paths absolute when it begins, so
// that a later `chdir` does not affect it.

import type * as Url from "node:url";
import type * as Path from "node:path";
import { cannot, factsOf, type TarError } from "../../../codec/error.ts";
import { components, parentOf } from "../../../codec/path.ts";
import { errno } from "../../runtime/errors.ts";
import { builtin, IS_WINDOWS, isGranted, probe } from "../../runtime/host.ts";
import { isA } from "../../stream/bytes.ts";
import {
  fileType,
  find,
  ioError,
  lstat,
  mkdir,
  quietly,
  realpath,
  rmdir,
  stat,
} from "./calls.ts";
import { cwd } from "./native.ts";

/**
 * The error text for a file that a directory lists with U+FFFD in its name, and
 * that cannot be opened under that name.
 */
export const GARBLED =
  "its name is not UTF-8, so the runtime cannot open it; rename it";

/**
 * Converts a user's path or `file:` URL to a path. Throws for any other URL.
 */
export function toPath(path: string | URL): string {
  const isText = typeof path === "string";
  // Require at least two characters in a scheme, since `C://a` is a path on
  // Windows.
  const scheme = isText
    ? /^\s*([a-z][a-z\d+.-]+:)\/\//i.exec(path)?.[1]
    : isA(path, "URL")
    ? path.protocol
    : undefined;
  if (isText && !scheme) return path;
  if (scheme?.toLowerCase() === "file:") {
    const found = probe(() =>
      builtin<typeof Url>("url").fileURLToPath(String(path))
    );
    if (found !== undefined) return found;
    // Throw our own error, since the runtime's would show any password in the
    // URL.
    throw new TypeError(
      "Cannot use the file: URL, since it is not a valid path on this machine",
    );
  }
  // Show only the scheme, since the rest of a URL may contain a password or a
  // signature.
  const found = scheme ? `an ${scheme} URL` : String(path);
  throw new TypeError(`Cannot use ${found} as a path or a file: URL`);
}

/**
 * Whether Deno's permissions allow reading and writing the parent directory of
 * `path`, which creating a sibling file needs.
 */
export function mayWriteBeside(path: string): boolean {
  return isGranted("read", dirname(path)) && isGranted("write", dirname(path));
}

// Path libraries simplify `link/..` as text, which is wrong on POSIX. So we use
// `node:path` only on Windows.

/** Makes a path absolute. Each ".." is resolved on the disk, where that is possible. */
export function absolute(path: string, base = "."): string {
  if (IS_WINDOWS) return builtin<typeof Path>("path").resolve(base, path);
  if (path[0] !== "/") path = `${base || "."}/${path}`;
  if (path[0] !== "/") path = `${workingDirectory()}/${path}`;
  let full = path[0] === "/" ? "" : ".";
  for (const name of components(path)) {
    full = name === ".." ? parentOnDisk(full) : `${full}/${name}`;
  }
  return full || "/";
}

/**
 * Resolves `path/..` on the disk. Without --allow-all, Deno would treat `link/..` as
 * the directory that holds the link.
 */
function parentOnDisk(path: string): string {
  let parent = `${path}/..`;
  quietly(() => {
    if (path[0] === "." || !isGranted("read", path || "/")) return;
    const isLink = fileType(lstat(path || "/")) === "symlink";
    if (fileType(stat(path || "/")) !== "directory") return;
    parent = parentOf(isLink ? realpath(path) : path);
  });
  return parent;
}

/** The path of the working directory, or "." if that path cannot be used. */
export function workingDirectory(): string {
  let path: string;
  try {
    path = cwd();
  } catch (cause) {
    throw ioError("find", ".", cause);
  }
  // Node replaces a byte that is not UTF-8 by U+FFFD, so the path would name another
  // directory.
  if (path.includes("\ufffd")) return ".";
  try {
    if (isGranted("read", path)) stat(path);
  } catch (error) {
    if (errno(error) === "EACCES") return ".";
  }
  return path;
}

/**
 * Converts a file's path or URL to a path, and throws if it ends in `/` or
 * `/.`. The kernel rejects such a path for a file, but the runtime might strip
 * the ending first.
 */
export function filePath(given: string | URL): string {
  const path = toPath(given);
  if (!/\/\.?$/.test(path)) return path;
  throw cannot("open", path, "it is a directory, or is spelled as one");
}

/** The directory that an absolute path is in. */
export function dirname(path: string): string {
  if (IS_WINDOWS) return builtin<typeof Path>("path").dirname(path);
  return parentOf(path) || "/";
}

/** The last component of an absolute path. */
export function basename(path: string): string {
  return components(path, IS_WINDOWS).at(-1) ?? "";
}

/** Returns a random name for a temporary file or directory. */
export function temporaryName(): string {
  return `.tartan-${crypto.randomUUID().slice(0, 18)}`;
}

/** Whether a name has the form that {@link temporaryName} generates. */
export function isTemporaryName(name: string): boolean {
  return name.length === 26 && /^\.tartan-\w{8}-\w{4}-4\w{3}$/.test(name);
}

/** Rewrites an error about a temporary path, so that it names the final path. */
export function blameOn(
  path: string,
  temporary: string,
  error: unknown,
): unknown {
  const { action, why, ...facts } = factsOf(error);
  const { code, cause, isArchiveFault, path: named } = error as TarError ?? {};
  if (!action || !named?.startsWith(temporary)) return error;
  const real = path + named.slice(temporary.length);
  return cannot(action, real, why!, { ...facts, code, cause, isArchiveFault });
}

/**
 * Runs `step`, which uses the absolute path `full`. If it throws an error about
 * `full`, the error is rewritten to show the user's `path` instead.
 */
export function blaming<T>(path: string, full: string, step: () => T): T {
  try {
    return step();
  } catch (error) {
    throw blameOn(path, full, error);
  }
}

/**
 * Creates a directory and any missing parents. Returns the directories that it
 * created, deepest first.
 */
export function makeDirectories(path: string): string[] {
  const missing: string[] = [];
  for (
    let at = path;
    isGranted("read", at) && !find(at, stat);
    at = dirname(at)
  ) {
    missing.push(at);
    if (at === dirname(at)) break;
  }
  // Skip `mkdir` if the directory exists. On Windows it fails for a drive's
  // root, even with `recursive`.
  if (missing.length === 0 && isGranted("read", path)) return [];
  // Leave dangling symlinks out of the list to clean up. We did not create
  // them, and Deno 2.5's `rmdir` would remove them.
  const absent = missing.filter((at) => !find(at));
  try {
    mkdir(path, { recursive: true });
  } catch (error) {
    removeDirectories(absent);
    throw error;
  }
  return absent;
}

/** Undoes {@link makeDirectories}, for those directories that are still empty. */
export function removeDirectories(made: readonly string[]): void {
  for (const path of made) quietly(() => rmdir(path));
}

/** On Windows, replaces the backslashes in a path with `/`. */
export function withSlashes(path: string): string {
  return IS_WINDOWS ? path.replaceAll("\\", "/") : path;
}
