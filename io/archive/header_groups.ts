// Stores an archive's headers without its bodies. The headers are split into
// groups, and each group is deflated and decoded separately. Without
// compression, a million headers would take 512 MB.

import { END_MARKER_SIZE, isHeader, isZero } from "../../codec/block.ts";
import type { Decoder } from "../../codec/decoder.ts";
import type { TarHeader } from "../../codec/header.ts";
import { overLimit } from "../../codec/limits.ts";
import { normalName } from "../../codec/path.ts";
import { encodePax } from "../../codec/pax.ts";
import { scan, type ScanOptions } from "../read/scan.ts";
import { onAbort } from "../runtime/abort.ts";
import type { ByteReader } from "../stream/byte_reader.ts";
import {
  type Borrowed,
  type Bytes,
  Collector,
  EMPTY,
  withRoom,
} from "../stream/bytes.ts";
import { deflateRaw } from "./encoding.ts";

const GROUP_SIZE = 2 ** 17;
/**
 * This many groups at the start are normally left uncompressed. An archive with
 * no more groups than this stays decoded in memory anyway, so deflating them
 * would save nothing.
 */
const PLAIN_GROUPS = 96;

/** The headers of some consecutive entries. */
export interface Group {
  /** Where in the archive the group's first header starts. */
  offset: number;
  /** How many entries it has. */
  count: number;
  /**
   * The size in bytes of the global PAX records that apply to this group. A
   * copy of them is stored before the group's own headers.
   */
  globalsSize: number;
  /** The size of the group before it was deflated. */
  size: number;
  /**
   * A group has either `bytes` or `deflated`. The first groups are not deflated until
   * an index is saved.
   */
  bytes?: Bytes | undefined;
  deflated?: Borrowed | undefined;
}

/** All of an archive's headers. */
export interface HeaderGroups {
  groups: Group[];
  /**
   * The hash of each entry's name, from {@link hashOf}. It lets us find an
   * entry without decoding every group.
   */
  hashes: Uint32Array;
  /** The offset in the archive where the last entry ends. */
  end: number;
}

/** Hashes a normalized name: FNV-1a over its UTF-16 units. */
export function hashOf(path: string): number {
  const name = normalName(path);
  let hash = 0x811c9dc5;
  for (let i = 0; i < name.length; i++) {
    hash = Math.imul(hash ^ name.charCodeAt(i), 0x01000193);
  }
  return hash >>> 0;
}

/**
 * Scans an archive and collects its headers. When a version 1 index is loaded,
 * `input` has only headers, and the `size` option is the size of the real
 * archive.
 */
export async function recordHeaders(
  input: ByteReader,
  decoder: Decoder,
  { signal, ...options }: ScanOptions & { signal?: AbortSignal | undefined },
): Promise<HeaderGroups> {
  const recorder = new HeaderRecorder(decoder);
  const stopListening = onAbort(signal, (reason) => input.close(reason));
  try {
    const watching = { ...options, onRead: recorder.onRead };
    await scan(input, decoder, watching, (it) => recorder.onEntry(it.header));
    return await recorder.finish();
  } finally {
    stopListening();
  }
}

/**
 * Copies the header bytes that are fed to a decoder, and splits them into
 * groups.
 */
class HeaderRecorder {
  readonly #decoder: Decoder;
  readonly #groups: Group[] = [];
  #hashes = new Uint32Array(64);
  #count = 0;
  /**
   * The group that is being filled. `#collected` holds this group's bytes,
   * followed by the header bytes of the entry that is being decoded.
   */
  #group: Group | undefined;
  readonly #collected = new Collector();
  /**
   * Offsets in the archive: the end of the previous entry, and the start of the
   * next entry's headers.
   */
  #end = 0;
  #start = 0;
  /**
   * `#zeros` counts the zero bytes just before the next entry's headers.
   * `#globals` holds the global PAX records that apply to that entry.
   */
  #zeros = 0;
  #globals: Decoder["globals"];
  /**
   * The total size of the global records that were copied into groups, minus
   * half the total size of the finished groups. We throw if this gets too
   * large, so that repeating large global records cannot bloat the index.
   */
  #repeated = 0;

  constructor(decoder: Decoder) {
    this.#decoder = decoder;
  }

  /** Called with each chunk of bytes before the decoder receives it. */
  readonly onRead = (bytes: Borrowed): void => {
    if (this.#collected.length === (this.#group?.size ?? 0)) {
      // End markers, and data stored with a hard link, are not recorded. They
      // fall in the gaps between groups.
      if (!isHeader(bytes)) {
        this.#zeros = isZero(bytes) ? this.#zeros + bytes.length : 0;
        return;
      }
      this.#start = this.#decoder.position;
      const isNewArchive = this.#zeros >= END_MARKER_SIZE;
      this.#globals = isNewArchive ? undefined : this.#decoder.globals;
      this.#zeros = 0;
    }
    this.#collected.add(bytes);
  };

  /**
   * Records the entry that was just decoded. If the entry starts a new group,
   * returns a promise, since the previous group may have to be deflated.
   */
  onEntry(header: TarHeader): Promise<void> | undefined {
    this.#hashes = withRoom(this.#hashes, this.#count + 1);
    this.#hashes[this.#count++] = hashOf(header.path);
    const last = this.#group;
    const fits = last && this.#start === this.#end &&
      last.size < GROUP_SIZE + 2 * last.globalsSize;
    const closing = fits ? undefined : this.#startGroup();
    this.#group!.count++;
    this.#group!.size = this.#collected.length;
    this.#end = this.#decoder.end;
    return closing;
  }

  async finish(): Promise<HeaderGroups> {
    await this.#closeGroup();
    const hashes = this.#hashes.slice(0, this.#count);
    return { groups: this.#groups, hashes, end: this.#decoder.end };
  }

  #startGroup(): Promise<void> {
    const size = this.#group?.size ?? 0;
    const own = this.#collected.bytes.slice(size);
    const globals = this.#globals ? encodePax(this.#globals.records) : EMPTY;
    const { limits } = this.#decoder.budget;
    this.#repeated += globals.length - size / 2;
    if (this.#repeated > 4 * limits.metadataSize) {
      throw overLimit(limits, "metadataSize", { offset: this.#start });
    }
    const closing = this.#closeGroup();
    const [offset, globalsSize] = [this.#start, globals.length];
    this.#group = { offset, count: 0, globalsSize, size: 0 };
    this.#groups.push(this.#group);
    this.#collected.clear();
    this.#collected.add(globals);
    this.#collected.add(own);
    return closing;
  }

  async #closeGroup(): Promise<void> {
    const group = this.#group;
    if (!group) return;
    const bytes = this.#collected.bytes.subarray(0, group.size);
    group.bytes = bytes.slice();
    const isSmall = this.#groups.length <= PLAIN_GROUPS &&
      group.size <= 2 * GROUP_SIZE;
    if (isSmall) return;
    group.deflated = await deflated(group);
    group.bytes = undefined;
  }
}

/** A group's bytes, deflated. */
export async function deflated(group: Group): Promise<Borrowed> {
  return group.deflated ?? await deflateRaw(group.bytes!, 4);
}
