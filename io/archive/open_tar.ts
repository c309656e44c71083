import { Decoder, type ParseOptions } from "../../codec/decoder.ts";
import { TarError } from "../../codec/error.ts";
import { isCount } from "../../codec/number.ts";
import { type OpenFile, type RangeSource, toRanges } from "../source/ranges.ts";
import { type ArchiveEntry, CONFIRM, LOCATE, SeekableEntry } from "./entry.ts";
import { httpRanges } from "../source/http.ts";
import type { HttpOptions } from "../source/remote.ts";
import { Names } from "./names.ts";
import { ReadAhead, readInOrder } from "../source/read_ahead.ts";
import type { ByteReader } from "../stream/byte_reader.ts";
import { type Borrowed, type Bytes, concat, isA } from "../stream/bytes.ts";
import {
  checkIndex,
  createIndex,
  replay,
  type TarIndex,
} from "./saved_index.ts";
import { scan } from "./scan.ts";

/** Options of {@link openTar}. */
export interface OpenOptions extends ParseOptions, HttpOptions {
  /** An index of this archive, so that nothing is scanned. */
  index?: TarIndex;
}

/** An archive with random access. Iterate it as often as you like. */
export interface TarArchive extends Iterable<ArchiveEntry> {
  /**
   * The last entry of a name; `a`, `./a` and `/a/` are one name. With `follow`,
   * links are resolved, and one that dangles, loops or leaves the archive gives
   * `undefined`.
   */
  get(
    path: string,
    options?: { follow?: boolean },
  ): Promise<ArchiveEntry | undefined>;
  /** Data to save as JSON, and to give to `openTar` next time. */
  index(): Promise<TarIndex>;
}

/**
 * Opens an uncompressed archive for random access, reading only its headers.
 * A URL is read by HTTP range requests. A `Deno.FsFile` stays yours to close.
 *
 * ```ts
 * import { buildTar, openTar } from "@tartan/tar";
 * import { assertEquals } from "@std/assert";
 *
 * const bytes = buildTar([{ path: "a.txt", body: "hello, world" }]);
 * const index = await (await openTar(bytes)).index();
 *
 * const archive = await openTar(bytes, { index });
 * const entry = await archive.get("a.txt");
 * assertEquals(await entry?.slice(7).text(), "world");
 * ```
 */
export async function openTar(
  source: Uint8Array | ArrayBuffer | Blob | OpenFile | URL | RangeSource,
  options: OpenOptions = {},
): Promise<TarArchive> {
  const { index, signal } = options;
  const remote = isA(source, "URL") && await httpRanges(source as URL, options);
  const bytes = new ReadAhead(remote || requireRanges(source), signal);
  const decoder = new Decoder(
    // A recording stops where its scan did, so it is always read to its end.
    index === undefined ? options : { ...options, ignoreZeros: true },
    () => new SeekableEntry(),
  );
  const parent = { limits: decoder.budget.limits, signal };
  const entries: ArchiveEntry[] = [];
  const names = new Names<ArchiveEntry>();
  const scanned: Bytes[] = [];
  const collect = async (input: ByteReader): Promise<void> => {
    let first = 0;
    const onRead = (read: Borrowed): void => void scanned.push(read.slice());
    const isRecording = index !== undefined;
    for await (const member of scan(input, decoder, { onRead, isRecording })) {
      signal?.throwIfAborted();
      const { header, start } = member;
      const unconfirmed = index &&
        concat(scanned.slice(first)).subarray(header.offset - start);
      first = scanned.length;
      const block = member.block.slice();
      header[LOCATE]({
        ...member,
        block,
        source: bytes,
        parent,
        decoder,
        unconfirmed,
      });
      entries.push(header);
      names.add(header);
    }
  };
  if (index === undefined) await collect(readInOrder(bytes));
  else await replay(index, collect);
  const etag = remote ? remote.etag : undefined;
  const subject = { source: bytes, etag, end: decoder.end };
  if (index) await checkIndex(index, subject);

  return {
    [Symbol.iterator]: () => entries.values(),
    async get(path, { follow = false } = {}) {
      const entry = follow ? names.follow(path) : names.get(path);
      if (entry instanceof SeekableEntry) await entry[CONFIRM]();
      return entry;
    },
    index: () => createIndex(subject, scanned),
  };
}

function requireRanges(source: object): RangeSource {
  const ranges = typeof source === "object" ? toRanges(source) : undefined;
  if (ranges && isCount(ranges.size)) return ranges;
  const hint = typeof source === "string"
    ? 'a string; pass a URL, or fileSource(path) from "@tartan/tar/fs"'
    : "this source; pass bytes, a Blob, a file, a URL or { size, read }, or use readTar";
  throw new TarError("not-seekable", `Cannot seek in ${hint}`);
}
