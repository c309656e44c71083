import type { WriteOptions } from "../../write/options.ts";
import { writeTar } from "../../write/write_tar.ts";
import type { TreeOptions, TreePath } from "./options.ts";
import { readTree } from "./read_tree.ts";

/** Options of {@link pack}. */
export interface PackOptions extends TreeOptions, WriteOptions {}

/**
 * Packs one path or several, and everything below them, into a stream.
 *
 * ```ts
 * import { pack } from "@tartan/tar/fs";
 * import { assertEquals } from "@std/assert";
 *
 * const options = { compression: "gzip", reproducible: true } as const;
 * const bytes = () => new Response(pack("schema", options)).bytes();
 * assertEquals(await bytes(), await bytes());
 * ```
 */
export function pack(
  paths: TreePath | readonly TreePath[],
  options: PackOptions = {},
): ReadableStream<Uint8Array<ArrayBuffer>> {
  return writeTar(readTree(paths, options), options);
}
