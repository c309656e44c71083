import type { TarMetadata } from "../../codec/header.ts";
import { components, MAX_TARGET } from "../../codec/path.ts";
import { IS_WINDOWS } from "../runtime/host.ts";
import { cannotExtract } from "./cannot_extract.ts";
import { diskName } from "./disk_name.ts";

/** Options of {@link safePath}. */
export interface SafePathOptions {
  /** Applies Windows' rules for names. By default they apply on Windows. */
  windows?: boolean | undefined;
}

/**
 * Makes an entry's path safe to join to a directory, for an extractor of your own. It
 * removes a leading `/` or drive, and `.` components. A path that names the directory
 * itself becomes `""`. A `..` or a NUL throws `unsafe-path`.
 *
 * This function checks only the name. You must still avoid writing through a symlink.
 *
 * ```ts
 * import { safePath, TarError } from "@tartan/tar";
 * import { assertEquals, assertThrows } from "@std/assert";
 *
 * assertEquals(safePath("/etc/./a..b"), "etc/a..b");
 * assertEquals(safePath("C:\\logs\\nul", { windows: true }), "logs/nu\uf06c");
 * assertThrows(() => safePath("a/../../b"), TarError);
 * ```
 */
export function safePath(path: string, options: SafePathOptions = {}): string {
  const { windows = IS_WINDOWS } = options;
  if (!windows && !UNUSUAL.test(path)) return path;
  if (path.includes("\0")) throw cannotExtract(path, "it has a NUL");
  const parts = components(withoutRoot(path, windows), windows);
  if (parts.includes("..")) {
    throw cannotExtract(path, 'it has a ".." component');
  }
  return parts.map((part) => diskName(part, windows)).join("/");
}

/** Matches every POSIX path that {@link safePath} would change or refuse. */
const UNUSUAL = /(^|\/)\.{0,2}(\/|$)|[\0\ufffd\ud800-\udfff]/;

/** Removes leading slashes and, on Windows, drives and device prefixes. */
export function withoutRoot(path: string, windows: boolean): string {
  return path.replace(
    windows ? /^([/\\]{2}[?.][/\\]|[/\\]|[a-z]:)+/i : /^\/+/,
    "",
  );
}

/**
 * Returns a symlink's target with each component converted by `diskName`, so
 * that it matches the extracted names. Throws if the target is unusable.
 */
export function linkPathOnDisk({ path, linkPath }: TarMetadata): string {
  if (linkPath === "") throw cannotExtract(path, "its target is empty", "io");
  if (linkPath.includes("\0")) {
    throw cannotExtract(path, "its target has a NUL");
  }
  if (linkPath.length > MAX_TARGET) {
    throw cannotExtract(path, "its target is too long to check");
  }
  const rest = withoutRoot(linkPath, IS_WINDOWS);
  const root = linkPath.slice(0, linkPath.length - rest.length);
  return root + rest.replace(
    IS_WINDOWS ? /[^/\\]+/g : /[^/]+/g,
    (name) => name === "." || name === ".." ? name : diskName(name, IS_WINDOWS),
  );
}
