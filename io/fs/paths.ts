// Paths on disk, and the names of files that are not finished yet.

import type * as Url from "node:url";
import type * as Path from "node:path";
import { cannot, factsOf, type TarError } from "../../codec/error.ts";
import { components, parentOf } from "../../codec/path.ts";
import { IS_WINDOWS } from "../select/safe_path.ts";
import { isA } from "../stream/bytes.ts";
import { builtin, runtime } from "./runtime.ts";
import { ioError, isGranted } from "./system.ts";

/** The path that a user's path or `file:` URL names. */
export function toPath(path: string | URL): string {
  const isText = typeof path === "string";
  if (isText && !path.startsWith("file://")) return path;
  if (isText || (isA(path, "URL") && path.protocol === "file:")) {
    return builtin<typeof Url>("url").fileURLToPath(String(path));
  }
  const found = isA(path, "URL") ? `an ${path.protocol} URL` : String(path);
  throw new TypeError(`Cannot use ${found} as a path or a file: URL`);
}

/** Whether Deno grants what it takes to make a file beside this one. */
export function mayWriteBeside(path: string): boolean {
  return isGranted("read", dirname(path)) && isGranted("write", dirname(path));
}

// Loading a library of paths would take a small job longer than its work does,
// so only Windows' paths go to one.

/** A path made absolute. ".." stays: after a symlink it is not the name before. */
export function absolute(path: string, base = "."): string {
  try {
    if (IS_WINDOWS) return builtin<typeof Path>("path").resolve(base, path);
    if (path[0] !== "/") path = `${base || "."}/${path}`;
    if (path[0] !== "/") path = `${runtime.cwd()}/${path}`;
    return `/${components(path).join("/")}`;
  } catch (cause) {
    // The working directory is gone.
    throw ioError("find", path, cause);
  }
}

/** The directory that an absolute path is in. */
export function dirname(path: string): string {
  if (IS_WINDOWS) return builtin<typeof Path>("path").dirname(path);
  return parentOf(path) || "/";
}

/** The last name of an absolute path. */
export function basename(path: string): string {
  return components(path, IS_WINDOWS).at(-1) ?? "";
}

/** A name for a file that is not finished yet. */
export function temporaryName(): string {
  return `.tartan-${crypto.randomUUID().slice(0, 18)}`;
}

/** Whether a name is one that {@link temporaryName} gives. */
export function isTemporaryName(name: string): boolean {
  return name.length === 26 && /^\.tartan-\w{8}-\w{4}-4\w{3}$/.test(name);
}

/** Makes an error about a temporary path name the path that it stood in for. */
export function blameOn(
  path: string,
  temporary: string,
  error: unknown,
): unknown {
  const { action, why, reason, remedy } = factsOf(error);
  const { code, cause, path: named } = error as TarError ?? {};
  if (!action || !named?.startsWith(temporary)) return error;
  const real = path + named.slice(temporary.length);
  return cannot(action, real, why!, { code, cause, reason, remedy });
}
