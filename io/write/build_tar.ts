import { encodeEntry } from "../../codec/encoder.ts";
import { gzipSync } from "../compression/gzip/gzip.ts";
import { zstdSync } from "../compression/zstd/native.ts";
import { closingOnError } from "../runtime/abort.ts";
import type { Run } from "../stream/body.ts";
import { allocate, type Bytes, free } from "../stream/bytes.ts";
import type { TarInput } from "../stream/tar_input.ts";
import { BodyWriter, mismatch } from "./body_writer.ts";
import { Chunker } from "./chunker.ts";
import { Entries } from "./entries.ts";
import { prepareHeader } from "./header.ts";
import { toItem } from "./item.ts";
import { LinkKeeper } from "./link_keeper.ts";
import {
  endSize,
  isCompressed,
  takeWriteOptions,
  type WriteOptions,
} from "./options.ts";
import { builtIn } from "./sink.ts";
import { linkRules } from "./writer.ts";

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
  entries: Iterable<TarInput<string | ArrayBufferView | ArrayBuffer>>,
  options: Omit<WriteOptions, "compression" | "limits" | "signal"> & {
    compression?: "none" | "gzip" | "zstd" | undefined;
  } = {},
): Uint8Array<ArrayBuffer> {
  const items = new Entries(entries, toItem);
  return closingOnError(items, () => {
    const checked = takeWriteOptions(options, items.origin);
    const compression = isCompressed(checked) ? builtIn(checked) : undefined;
    const archive = joinAndFree(buildChunks(items, checked));
    if (!compression) return archive;
    return (compression.name === "gzip" ? gzipSync : zstdSync)(
      archive,
      checked,
    );
  });
}

function buildChunks(entries: Entries, options: WriteOptions): Bytes[] {
  const links = new LinkKeeper(linkRules(entries, options));
  const chunker = new Chunker();
  const chunks: Bytes[] = [];
  for (const given of entries.allNow()) {
    const item = links.keep(given, links.note(given));
    const bytes = item.body.readNow();
    if (!bytes) {
      throw new TypeError(
        "Cannot build from a body that is not a string or bytes; use writeTar",
      );
    }
    const header = prepareHeader(item, bytes.length, options);
    if (bytes.length !== header.size) throw mismatch(header, bytes.length);
    encodeEntry(chunker, header, { format: options.format });
    const writer = new BodyWriter(chunker, header);
    for (let run: Run | undefined = bytes; run;) {
      run = writer.write(run);
      if (chunker.isFull) chunks.push(chunker.take());
    }
    writer.end();
  }
  links.finish();
  const size = chunks.reduce((sum, { length }) => sum + length, chunker.length);
  chunker.skip(endSize(size, options.recordSize));
  return [...chunks, chunker.take()];
}

/**
 * Concatenates the chunks. Each chunk is freed once it is copied, so that the
 * archive is not held in memory twice.
 */
function joinAndFree(chunks: Bytes[]): Bytes {
  const [first] = chunks;
  if (chunks.length === 1 && first.length === first.buffer.byteLength) {
    return first;
  }
  const all = allocate(chunks.reduce((sum, { length }) => sum + length, 0));
  let end = all.length;
  // The last chunk is freed first, since an allocator returns memory from the top of
  // its heap.
  for (const chunk of chunks.reverse()) {
    end -= chunk.length;
    all.set(chunk, end);
    free(chunk.buffer);
  }
  return all;
}
