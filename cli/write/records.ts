// The archive's bytes, changed on their way out to be as GNU tar writes them.

import { padded, seal } from "../../codec/block.ts";
import { createCodec, encodeHeader } from "../../codec/mod.ts";
import { concat } from "../../io/stream/bytes.ts";
import {
  BLOCK_SIZE,
  type Field,
  GNU,
  GNU_SPARSE_EXTENSION,
  TYPE_FLAGS as FLAG,
} from "../../schema/mod.ts";

type Chunks = AsyncIterable<Uint8Array>;

const FIELDS = createCodec(GNU).fields;

/** Fills the last record with zeros. */
export async function* inRecords(input: Chunks, size: number): Chunks {
  let length = 0;
  for await (const chunk of input) {
    length += chunk.length;
    yield chunk;
  }
  if (length % size > 0) yield new Uint8Array(size - length % size);
}

/**
 * Gives headers of the GNU format GNU tar's very bytes, in the fields that
 * readers ignore. Packages such as dpkg-deb's are compared by their hashes.
 */
export async function* withGnuBytes(input: Chunks, owner: string): Chunks {
  const headers = new GnuHeaders(owner);
  let rest: Uint8Array = new Uint8Array();
  for await (const chunk of input) {
    const bytes = rest.length > 0 ? concat([rest, chunk]) : chunk;
    const end = bytes.length - bytes.length % BLOCK_SIZE;
    let start = 0;
    for (let at = 0; at < end; at += BLOCK_SIZE) {
      const before = headers.take(bytes.subarray(at, at + BLOCK_SIZE));
      if (!before) continue;
      yield* [bytes.subarray(start, at), before];
      start = at;
    }
    rest = bytes.slice(end);
    yield bytes.subarray(start, end);
  }
}

/** Follows an archive block by block, and rewrites its headers in place. */
class GnuHeaders {
  readonly #owner: string;
  #bodyLeft = 0;
  #hasExtension = false;
  /** The field that the body under way is a long name for. */
  #longField: Field | undefined;
  readonly #longNames = new Map<Field, Uint8Array>();

  constructor(owner: string) {
    this.#owner = owner;
  }

  /** Gives blocks to go before this one, if any are needed. */
  take(block: Uint8Array): Uint8Array | undefined {
    if (this.#hasExtension) {
      this.#hasExtension = block[GNU_SPARSE_EXTENSION.isextended.offset] !== 0;
    } else if (this.#bodyLeft > 0) {
      this.#bodyLeft -= BLOCK_SIZE;
      const field = this.#longField;
      if (field) this.#longNames.set(field, block.slice(0, field.width));
      this.#longField = undefined;
    } else if (block[GNU.magic.offset] !== 0) return this.#rewrite(block);
  }

  #rewrite(block: Uint8Array): Uint8Array | undefined {
    const flag = FIELDS.typeflag.read(block);
    this.#bodyLeft = padded(FIELDS.size.read(block));
    this.#hasExtension = block[GNU.isextended.offset] !== 0;
    if (flag !== FLAG["character-device"] && flag !== FLAG["block-device"]) {
      block.fill(
        0,
        GNU.devmajor.offset,
        GNU.devminor.offset + GNU.devminor.width,
      );
    }
    if (flag === FLAG["long-name"] || flag === FLAG["long-link"]) {
      this.#longField = flag === FLAG["long-name"] ? GNU.name : GNU.linkname;
      return void this.#own(block);
    }
    const before = flag === FLAG.directory && !this.#longNames.has(GNU.name)
      ? this.#slashFor(FIELDS.name.read(block))
      : undefined;
    // The library shortens a long name at a character boundary; GNU tar takes
    // the first 100 bytes.
    for (const [{ offset }, start] of this.#longNames) block.set(start, offset);
    this.#longNames.clear();
    seal(block);
    return before;
  }

  #own(block: Uint8Array): void {
    FIELDS.uname.write(block, this.#owner);
    FIELDS.gname.write(block, this.#owner);
    seal(block);
  }

  /** Where a directory's name fills its field, GNU tar stores a long one for the slash. */
  #slashFor(name: string): Uint8Array | undefined {
    if (name.endsWith("/")) return undefined;
    const blocks = new Uint8Array(2 * BLOCK_SIZE);
    const { written } = new TextEncoder()
      .encodeInto(`${name}/\0`, blocks.subarray(BLOCK_SIZE));
    blocks.set(encodeHeader({
      format: "gnu",
      name: "././@LongLink",
      typeflag: FLAG["long-name"],
      mode: 0o644,
      uid: 0,
      gid: 0,
      size: written,
      mtime: 0,
    }));
    this.take(blocks.subarray(0, BLOCK_SIZE));
    [this.#bodyLeft, this.#longField] = [0, undefined];
    return blocks;
  }
}
