import type { Field } from "../schema/layout.ts";
import { USTAR } from "../schema/ustar.ts";
import { WORD, wordsOf } from "./block.ts";
import { ENTRY_TYPES } from "./entry_types.ts";
import type { TarHeader } from "./header.ts";
import {
  type Codecs,
  type Dialect,
  DIALECT_FIELDS,
  dialectOf,
} from "./variant.ts";

/** The part of a header that is usually the same as in the one before. */
export interface Traits
  extends Pick<TarHeader, "type" | "mode" | "uid" | "gid" | "uname" | "gname"> {
  format: Dialect;
}

const { typeflag, mode, uid, gid, uname, gname } = USTAR;
const FIELDS = [typeflag, mode, uid, gid, uname, gname, ...DIALECT_FIELDS];

/** The words of a block that its traits are read from. */
const WATCHED = Uint8Array.from(new Set(FIELDS.flatMap(wordsIn)));

function wordsIn({ offset, width }: Field): number[] {
  return Array.from(
    { length: width },
    (_, i) => Math.floor((offset + i) / WORD),
  );
}

/** Decodes traits only when their bytes change: comparing is much cheaper. */
export class TraitsReader {
  readonly #codecs: Codecs;
  readonly #words = new Int32Array(WATCHED.length);
  #last: Traits | undefined;

  constructor(codecs: Codecs) {
    this.#codecs = codecs;
  }

  read(block: Uint8Array): Traits {
    const words = wordsOf(block);
    for (let i = 0; i < WATCHED.length; i++) {
      const word = words[WATCHED[i]];
      if (word === this.#words[i]) continue;
      this.#words[i] = word;
      this.#last = undefined;
    }
    return this.#last ??= this.#decode(block);
  }

  #decode(block: Uint8Array): Traits {
    const { fields } = this.#codecs.ustar;
    const format = dialectOf(block);
    return {
      format,
      type: ENTRY_TYPES.get(fields.typeflag.read(block)) ?? "file",
      mode: fields.mode.read(block),
      uid: fields.uid.read(block),
      gid: fields.gid.read(block),
      uname: format === "v7" ? "" : fields.uname.read(block),
      gname: format === "v7" ? "" : fields.gname.read(block),
    };
  }
}
