// For the modes that read an archive in order.

import { isHeader } from "../../codec/block.ts";
import type { Compression } from "../../io/compression/compression.ts";
import { peekHead } from "../../io/compression/decompress.ts";
import { DETECT } from "../../io/compression/magic.ts";
import { openNamed } from "../../io/fs/system/file_source.ts";
import {
  Reader,
  type ReadOptions,
  type TarEntry,
} from "../../io/read/reader.ts";
import { abortable } from "../../io/runtime/abort.ts";
import { ByteReader } from "../../io/stream/byte_reader.ts";

/** An archive's bytes, and how far they have been read. */
export interface Input {
  readonly bytes: AsyncIterable<Uint8Array> & { readonly position: number };
  readonly size: number | undefined;
  /** How it starts. Neither a plain nor a gzipped archive needs a plug-in loaded. */
  readonly start: "tar" | "gzip" | "other";
  /** Its entries, each of which must be done with before the next is asked for. */
  entries(options: ReadOptions): AsyncIterable<TarEntry>;
}

/** The plug-ins are chosen by the start, so whatever is no header will do. */
const COMPRESSED = [{ detect: () => true }] as unknown as Compression[];

/** Opens a path, a URL or a stream for as long as `use` runs. */
export async function withInput<T>(
  source: string | URL | ReadableStream<Uint8Array>,
  signal: AbortSignal,
  use: (input: Input) => Promise<T>,
): Promise<T> {
  const bytes = source instanceof ReadableStream
    ? new ByteReader(source)
    : await openNamed(source, { signal });
  try {
    const head = await abortable(peekHead(bytes, COMPRESSED), signal);
    return await use({
      bytes,
      size: bytes.supply.size,
      start: isHeader(head) ? "tar" : DETECT.gzip(head) ? "gzip" : "other",
      entries: (options) => new Reader(bytes, options, "borrowed"),
    });
  } finally {
    await bytes.close();
  }
}
