import { Decoder } from "../../codec/decoder.ts";
import { truncated } from "../../codec/error.ts";
import type { TarHeader } from "../../codec/header.ts";
import { overLimit } from "../../codec/limits.ts";
import type { ParseOptions } from "../../codec/parse_options.ts";
import { takeOptions } from "../options/take_options.ts";
import { expand } from "../stream/body.ts";
import { type Bytes, toBytes } from "../stream/bytes.ts";
import { withListOrigin } from "../stream/entry_source.ts";
import { decompressSync } from "./decompress_sync.ts";
import { decodeBytes } from "./scan.ts";

/** A header with its content. */
export interface ParsedEntry extends TarHeader {
  /**
   * The content. It is a view of the input, unless the input was compressed or the file
   * is sparse.
   */
  body: Uint8Array<ArrayBuffer>;
}

/**
 * Reads a whole archive that is in memory, synchronously. It also reads gzip and zstd,
 * except in a browser.
 *
 * ```ts
 * import { buildTar, parseTar } from "@tartan/tar";
 * import { assertEquals } from "@std/assert";
 *
 * const [entry] = parseTar(buildTar([{ path: "a.txt", body: "hi" }]));
 * assertEquals(new TextDecoder().decode(entry.body), "hi");
 * ```
 */
export function parseTar(
  bytes: Uint8Array | ArrayBuffer,
  options: ParseOptions = {},
): ParsedEntry[] {
  const decoder = new Decoder(
    takeOptions("parse", options),
    () => ({} as { body: Bytes }),
  );
  const { limits } = decoder.budget;
  const given = toBytes(bytes) as Bytes;
  const { input, trailing } = decompressSync(given, decoder.budget);
  const isCompressed = input !== given;
  decoder.hasVerifiedEnd = isCompressed;
  const entries: ParsedEntry[] = [];
  let expanded = 0;
  decodeBytes(input, decoder, { trailing }, ({ header, start, stored }) => {
    const data = input.subarray(start, start + stored);
    if (data.length < stored) throw truncated(input.length, header.path);
    if (header.sparse) expanded += header.size;
    if (expanded > limits.bufferSize) {
      throw overLimit(limits, "bufferSize", header);
    }
    header.body = header.sparse
      ? expand(data, header.size, header.sparse)
      : data;
    entries.push(header);
  });
  if (isCompressed) decoder.budget.reach(input.length);
  decoder.tail?.push(input.subarray(decoder.position));
  decoder.tail?.finish();
  return entries.some(({ type }) => type === "hardlink")
    ? withListOrigin(entries, options)
    : entries;
}
