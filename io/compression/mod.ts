/**
 * Plug-ins that read xz, bzip2, lzma, lzip and zstd, in every runtime. Each
 * loads its decoder on first use. `extract` and the command-line tool already
 * include them.
 *
 * ```ts
 * import { detectTar } from "@tartan/tar";
 * import * as compressions from "@tartan/tar/compression";
 * import { assertEquals } from "@std/assert";
 *
 * const file = await Deno.open("fixtures/gnu.tar.xz");
 * const found = await detectTar(file, { plugins: Object.values(compressions) });
 * assertEquals(found, { format: "gnu", compression: "xz" });
 * ```
 *
 * @module
 */

import { messageOf, TarError } from "../../codec/error.ts";
import type { Borrowed } from "../stream/bytes.ts";
import type { Compression, Decompression } from "./compression.ts";
import { DETECT } from "./magic.ts";
import { plugin } from "./plugin.ts";
import { zstdDecompression, zstdFrame } from "./zstd/frame.ts";

type Decode<A extends unknown[]> = (...args: A) => AsyncIterable<Borrowed>;

/**
 * Throws `unsupported` for a decoder module that failed to load, as can happen
 * in a browser. This keeps the failure from being reported as a damaged
 * archive.
 */
function cannotLoad(cause: unknown): never {
  const message = `Cannot load a decoder: ${messageOf(cause)}`;
  throw new TarError("unsupported", message, { cause });
}

/**
 * Returns a wrapper for the function that a module exports as `name`. The
 * module is loaded at the wrapper's first call.
 */
function lazy<N extends string, A extends unknown[]>(
  load: () => Promise<Record<NoInfer<N>, Decode<A>>>,
  name: N,
): Decode<A> {
  let loaded: Decode<A> | undefined;
  return async function* (...args) {
    loaded ??= (await load().catch(cannotLoad))[name];
    yield* loaded(...args);
  };
}

/**
 * Reads xz. It supports every integrity check and filter of xz 5.4.
 *
 * ```ts
 * import { readTar } from "@tartan/tar";
 * import { xz } from "@tartan/tar/compression";
 *
 * const file = await Deno.open("fixtures/gnu.tar.xz");
 * for await (const entry of readTar(file, { plugins: [xz] })) {
 *   console.log(entry.path);
 * }
 * ```
 */
export const xz: Compression = plugin({
  name: "xz",
  detect: DETECT.xz,
  frame: lazy(() => import("./xz/stream.ts"), "frame"),
  resume: lazy(() => import("./xz/stream.ts"), "resume"),
});

/**
 * Reads bzip2.
 *
 * ```ts
 * import { readTar } from "@tartan/tar";
 * import { bzip2 } from "@tartan/tar/compression";
 *
 * const file = await Deno.open("fixtures/gnu.tar.bz2");
 * for await (const entry of readTar(file, { plugins: [bzip2] })) {
 *   console.log(entry.path);
 * }
 * ```
 */
export const bzip2: Compression = plugin({
  name: "bzip2",
  detect: DETECT.bzip2,
  frame: lazy(() => import("./bzip2/stream.ts"), "frame"),
  resume: lazy(() => import("./bzip2/stream.ts"), "resume"),
});

/**
 * Reads .lzma, the predecessor of xz. The format has no checksum.
 *
 * ```ts
 * import { readTar } from "@tartan/tar";
 * import { lzma } from "@tartan/tar/compression";
 *
 * const file = await Deno.open("fixtures/gnu.tar.lzma");
 * for await (const entry of readTar(file, { plugins: [lzma] })) {
 *   console.log(entry.path);
 * }
 * ```
 */
export const lzma: Compression = plugin({
  name: "lzma",
  detect: DETECT.lzma,
  frame: lazy(() => import("./lzma/frames.ts"), "lzmaFrame"),
});

/**
 * Reads lzip.
 *
 * ```ts
 * import { readTar } from "@tartan/tar";
 * import { lzip } from "@tartan/tar/compression";
 *
 * const file = await Deno.open("fixtures/gnu.tar.lz");
 * for await (const entry of readTar(file, { plugins: [lzip] })) {
 *   console.log(entry.path);
 * }
 * ```
 */
export const lzip: Compression = plugin({
  name: "lzip",
  detect: DETECT.lzip,
  frame: lazy(() => import("./lzma/frames.ts"), "lzipFrame"),
});

const ownZstd: Decompression["frame"] = lazy(
  () => import("./zstd/decoder.ts"),
  "frame",
);

/**
 * Reads zstd in any runtime. It uses the runtime's own decoder if there is one.
 *
 * ```ts
 * import { readTar } from "@tartan/tar";
 * import { zstd } from "@tartan/tar/compression";
 *
 * const file = await Deno.open("fixtures/gnu.tar.zst");
 * for await (const entry of readTar(file, { plugins: [zstd] })) {
 *   console.log(entry.path);
 * }
 * ```
 */
export const zstd: Compression = plugin({
  ...zstdDecompression,
  frame: (input, decoding) => zstdFrame(input, decoding, ownZstd),
});
