// The kinds of checksum that can end an xz block. xz calls them "checks".

import { findBuiltin, probe } from "../../runtime/host.ts";
import { wordsToBytes } from "../../stream/bytes.ts";
import { crc32 } from "../crc32.ts";
import { lacking } from "../errors.ts";
import { Sha256 } from "./sha256.ts";

/** An incremental checksum, with the methods of a `node:crypto` hash. */
export interface Check {
  update(bytes: Uint8Array): void;
  /** The bytes that the block should store. */
  digest(): Uint8Array;
}

class Crc32 implements Check {
  #crc = 0;

  update(bytes: Uint8Array): void {
    this.#crc = crc32(bytes, this.#crc);
  }

  digest(): Uint8Array {
    return wordsToBytes([this.#crc]);
  }
}

/**
 * Eight lookup tables, so that we can process eight bytes per step. Table `n`
 * has the CRC-64 of each byte value followed by `n` zero bytes. Each entry is
 * two 32-bit words, low word first.
 */
const TABLE = new Int32Array(8 * 512);
for (let byte = 0; byte < 256; byte++) {
  for (let bit = 1, low = byte, high = 0; bit <= 64; bit++) {
    const odd = -(low & 1);
    low = ((low >>> 1) | (high << 31)) ^ (odd & 0xd7870f42);
    high = (high >>> 1) ^ (odd & 0xc96c5795);
    if (bit % 8 > 0) continue;
    TABLE[64 * (bit - 8) + 2 * byte] = low;
    TABLE[64 * (bit - 8) + 2 * byte + 1] = high;
  }
}

class Crc64 implements Check {
  readonly #words = Int32Array.of(-1, -1);

  update(bytes: Uint8Array): void {
    const whole = bytes.length & ~7;
    this.#addEights(new DataView(bytes.buffer, bytes.byteOffset, whole));
    const words = this.#words;
    for (const byte of bytes.subarray(whole)) {
      const entry = 2 * ((words[0] ^ byte) & 255);
      words[0] = TABLE[entry] ^ ((words[0] >>> 8) | (words[1] << 24));
      words[1] = TABLE[entry + 1] ^ (words[1] >>> 8);
    }
  }

  #addEights(view: DataView): void {
    const [table, words, length] = [TABLE, this.#words, view.byteLength];
    let low = words[0], high = words[1];
    for (let at = 0; at < length; at += 8) {
      const x = low ^ view.getInt32(at, true);
      const y = high ^ view.getInt32(at + 4, true);
      const a = 3584 | ((x << 1) & 510), b = 3072 | ((x >> 7) & 510);
      const c = 2560 | ((x >> 15) & 510), d = 2048 | ((x >> 23) & 510);
      const e = 1536 | ((y << 1) & 510), f = 1024 | ((y >> 7) & 510);
      const g = 512 | ((y >> 15) & 510), h = (y >> 23) & 510;
      // The result is stored inside the loop. V8 would deoptimize the function when it
      // first reached code after the loop.
      words[0] = low = table[a] ^ table[b] ^ table[c] ^ table[d] ^
        table[e] ^ table[f] ^ table[g] ^ table[h];
      words[1] = high = table[a + 1] ^ table[b + 1] ^ table[c + 1] ^
        table[d + 1] ^
        table[e + 1] ^ table[f + 1] ^ table[g + 1] ^ table[h + 1];
    }
  }

  digest(): Uint8Array {
    return wordsToBytes(this.#words.map((word) => ~word));
  }
}

function sha256(): Check {
  const crypto = findBuiltin<{ createHash(name: string): Check }>("crypto");
  return probe(() => crypto?.createHash("sha256")) ?? new Sha256();
}

const CHECKS: Record<number, () => Check> = {
  0: () => ({ update() {}, digest: () => new Uint8Array() }),
  1: () => new Crc32(),
  4: () => new Crc64(),
  10: sha256,
};

/** Whether `type` is a checksum type that xz defines. */
export function isCheck(type: number): boolean {
  return type in CHECKS;
}

/** Creates a checksum of the type that a stream's header specifies. */
export function startCheck(type: number): Check {
  if (isCheck(type)) return CHECKS[type]();
  throw lacking("xz", `check ${type}, which is newer than xz 5.4`);
}
