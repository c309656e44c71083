// Paths on disk, and the names of files that are not finished yet.

import { resolve } from "@std/path";
import { quote, TarError } from "../../codec/error.ts";
import { IS_WINDOWS } from "../select/safe_path.ts";
import { ioError } from "./system.ts";

/** A path made absolute. ".." stays: after a symlink it is not the name before. */
export function absolute(path: string, base = "."): string {
  const hasClimb = /(^|\/)\.\.(\/|$)/.test(`${base}/${path}`);
  if (hasClimb && !IS_WINDOWS) {
    return path.startsWith("/") ? path : `${absolute(base)}/${path}`;
  }
  try {
    return resolve(base, path);
  } catch (cause) {
    // The working directory is gone.
    throw ioError("find", path, cause);
  }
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
  if (!(error instanceof TarError) || !error.path?.startsWith(temporary)) {
    return error;
  }
  const real = path + error.path.slice(temporary.length);
  const message = error.message.replace(quote(error.path), () => quote(real));
  return new TarError(error.code, message, { path: real, cause: error.cause });
}
