import { END_MARKER_SIZE } from "../../codec/block.ts";
import { encodeEntry } from "../../codec/encoder.ts";
import { gzipSync } from "../compression/gzip/gzip.ts";
import { zstdSync } from "../compression/zstd/native.ts";
import { type Bytes, concat } from "../stream/bytes.ts";
import type { Run } from "../stream/runs.ts";
import { BodyWriter, mismatch } from "./body.ts";
import { readNow } from "./body_source.ts";
import { Chunker } from "./chunker.ts";
import { prepare } from "./header.ts";
import {
  bodyOf,
  checkInput,
  checkOptions,
  sharedOptions,
  type TarInput,
  type WriteOptions,
} from "./input.ts";
import { builtIn } from "./sink.ts";

/**
 * Writes a whole archive in memory, synchronously.
 *
 * ```ts
 * import { buildTar } from "@tartan/tar";
 * import { assertEquals } from "@std/assert";
 *
 * const make = () => buildTar([{ path: "a", body: "hi" }], { reproducible: true });
 * assertEquals(make(), make());
 * ```
 */
export function buildTar(
  entries: Iterable<TarInput<string | Uint8Array | ArrayBuffer>>,
  options: Omit<WriteOptions, "compression" | "limits" | "signal"> & {
    compression?: "gzip" | "zstd";
  } = {},
): Uint8Array<ArrayBuffer> {
  checkOptions(options);
  const shared = sharedOptions(options, entries);
  const format = options.compression && builtIn(options);
  const chunker = new Chunker();
  const chunks: Bytes[] = [];
  for (const input of entries) {
    checkInput(input, shared);
    const bytes = readNow(bodyOf(input));
    if (!bytes) {
      throw new TypeError(
        "Cannot build from a body that is not a string or bytes; use writeTar",
      );
    }
    const header = prepare(input, bytes.length, options);
    if (bytes.length !== header.size) throw mismatch(header, bytes.length);
    encodeEntry(chunker, header, { format: options.format });
    const writer = new BodyWriter(chunker, header);
    for (let run: Run | undefined = bytes; run;) {
      run = writer.write(run);
      if (chunker.isFull) chunks.push(chunker.take());
    }
    writer.end();
  }
  shared.end();
  chunker.skip(END_MARKER_SIZE);
  const archive = concat([...chunks, chunker.take()]);
  if (!format) return archive;
  return (format.name === "gzip" ? gzipSync : zstdSync)(archive, options);
}
