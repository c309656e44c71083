// The headers of an archive, without its bodies. They are kept in groups, and each
// group is deflated and decoded on its own. A million headers would otherwise take 512
// MB.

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
/** An archive this small stays decoded in memory anyway, so deflating it would save nothing. */
const PLAIN_GROUPS = 96;

/** The headers of some entries in a row. */
export interface Group {
  /** Where in the archive the group's first header starts. */
  offset: number;
  /** How many entries it has. */
  count: number;
  /** How many bytes of global PAX records are copied in before the group's own headers. */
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
   * The {@link hashOf} each entry's name, so that an entry can be found without
   * decoding every group.
   */
  hashes: Uint32Array;
  /** Where the entries end. */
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
 * Collects the headers of an archive of `size` bytes. For a version 1 index,
 * `input` has no bodies.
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

/** Collects the headers that a decoder is given. */
class HeaderRecorder {
  readonly #decoder: Decoder;
  readonly #groups: Group[] = [];
  #hashes = new Uint32Array(64);
  #count = 0;
  /** The group that is being filled. The next entry's bytes follow its own. */
  #group: Group | undefined;
  readonly #collected = new Collector();
  /** Where in the archive the last entry ends, and where the next one's bytes start. */
  #end = 0;
  #start = 0;
  /** The zeros before those bytes, and the global records in force there. */
  #zeros = 0;
  #globals: Decoder["globals"];
  /**
   * Bytes of global records copied into groups, less half the size of the
   * finished groups. It is capped, so that large globals cannot inflate the
   * index.
   */
  #repeated = 0;

  constructor(decoder: Decoder) {
    this.#decoder = decoder;
  }

  /** Called with all bytes before the decoder gets them. */
  readonly onRead = (bytes: Borrowed): void => {
    if (this.#collected.length === (this.#group?.size ?? 0)) {
      // End markers and the data of hard links lie between groups.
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
   * Adds the entry just decoded. It returns a promise only when it starts a new
   * group, since the last one is then deflated.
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
