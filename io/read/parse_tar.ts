import { Decoder, type ParseOptions } from "../../codec/decoder.ts";
import { truncated } from "../../codec/error.ts";
import type { TarHeader } from "../../codec/header.ts";
import { overLimit } from "../../codec/limits.ts";
import { checkKeys, PARSING } from "../../codec/options.ts";
import { type Bytes, toBytes } from "../stream/bytes.ts";
import { expand } from "../stream/content.ts";
import { decompressSync } from "./decompress_sync.ts";
import { decodeBytes } from "./scan.ts";

/** A header with its content. */
export interface ParsedEntry extends TarHeader {
  /** A view of the input, unless that was compressed or the file is sparse. */
  body: Uint8Array<ArrayBuffer>;
}

/**
 * Reads a whole archive that is in memory, synchronously. It takes gzip and
 * zstd too, except in a browser.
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
  checkKeys(options, PARSING);
  const decoder = new Decoder(options, () => ({} as { body: Bytes }));
  const { limits } = decoder.budget;
  const given = toBytes(bytes) as Bytes;
  const { input, trailing } = decompressSync(given, decoder.budget);
  const entries: ParsedEntry[] = [];
  let expanded = 0;
  decodeBytes(input, decoder, { trailing }, ({ header, start, stored }) => {
    const data = input.subarray(start, start + stored);
    if (data.length < stored) throw truncated(input.length, header.path);
    if (header.sparse && (expanded += header.size) > limits.bufferSize) {
      throw overLimit(limits, "bufferSize", header);
    }
    header.body = header.sparse
      ? expand(data, header.size, header.sparse)
      : data;
    entries.push(header);
  });
  if (input !== given) decoder.budget.reach(input.length);
  return entries;
}
