// On Deno, loading `node:zlib` takes longer than inflating a small archive does.
// `DecompressionStream` is there at once, but takes only one member, with nothing
// after it. So it gets one try at a whole file, and any failure is left to zlib.

import { isHeader } from "../../../codec/block.ts";
import { BLOCK_SIZE } from "../../../schema/layout.ts";
import { DETECT } from "../../compression/magic.ts";
import { ignore } from "../../runtime/abort.ts";
import { deno } from "../../runtime/host.ts";
import { ByteReader } from "../../stream/byte_reader.ts";
import { type Bytes, littleEndian } from "../../stream/bytes.ts";
import type { Policy } from "./policy.ts";

const MAX = { input: 2 ** 20, output: 2 ** 24 };
/** A write is inflated in one go, to at most 1032 times its size. */
const WRITE = 2 ** 14;

/** The tar in a small gzip file, or else the input as it was. */
export async function inflatedAtOnce(
  input: ByteReader,
  policy: Policy,
): Promise<ByteReader> {
  const { size = Infinity, tail } = input.supply;
  // Each of these needs to see the source go by.
  const isWatched = policy.integrity !== undefined || policy.onProgress ||
    policy.plugins?.length || policy.signal;
  if (!deno || isWatched || tail !== "leave" || size > MAX.input) return input;
  if (!DETECT.gzip(await input.peek(2))) return input;
  const bytes = await input.peek(size);
  const stated = littleEndian(bytes.subarray(-4));
  if (stated > Math.min(MAX.output, policy.limits.totalSize)) return input;
  const { readable, writable } = new DecompressionStream("gzip");
  const writer = writable.getWriter();
  for (let at = 0; at < size; at += WRITE) {
    writer.write(bytes.slice(at, at + WRITE)).catch(ignore);
  }
  writer.close().catch(ignore);
  const chunks: Bytes[] = [];
  let length = 0;
  try {
    for await (const chunk of readable) {
      if ((length += chunk.length) > stated) return input;
      chunks.push(chunk);
    }
  } catch {
    return input;
  }
  const isTar = length === stated && chunks[0] &&
    isHeader(chunks[0].subarray(0, BLOCK_SIZE));
  return isTar
    ? new ByteReader(chunks, { size: length, tail: "leave" })
    : input;
}
