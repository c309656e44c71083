// XXH64, whose low 32 bits are a zstd frame's checksum. V8 compiles `bigint`
// arithmetic that is truncated to 64 bits into native instructions, so `bigint`
// is both simple and fast here.

const PRIME_1 = 0x9e3779b185ebca87n;
const PRIME_2 = 0xc2b2ae3d27d4eb4fn;
const PRIME_3 = 0x165667b19e3779f9n;
const PRIME_4 = 0x85ebca77c2b2ae63n;
const PRIME_5 = 0x27d4eb2f165667c5n;
const STRIPE = 32;

function rotate(word: bigint, by: bigint): bigint {
  const cut = BigInt.asUintN(64, word);
  return BigInt.asUintN(64, (cut << by) | (cut >> (64n - by)));
}

function round(lane: bigint, word: bigint): bigint {
  // `rotate` is inlined here, since V8 optimizes only shifts by a constant.
  const sum = BigInt.asUintN(64, lane + word * PRIME_2);
  return BigInt.asUintN(64, ((sum << 31n) | (sum >> 33n)) * PRIME_1);
}

/** An incremental XXH64. */
export class Xxh64 {
  readonly #lanes = BigUint64Array.of(PRIME_1 + PRIME_2, PRIME_2, 0n, -PRIME_1);
  readonly #words = new BigUint64Array(512);
  readonly #bytes = new Uint8Array(this.#words.buffer);
  #length = 0;

  update(bytes: Uint8Array): void {
    for (let at = 0; at < bytes.length;) {
      const held = this.#length % STRIPE;
      const part = bytes.subarray(at, at + this.#bytes.length - held);
      at += part.length;
      this.#bytes.set(part, held);
      this.#length += part.length;
      const whole = (held + part.length) & -STRIPE;
      this.#addWords(whole >> 3);
      this.#bytes.copyWithin(0, whole, whole + STRIPE);
    }
  }

  #addWords(count: number): void {
    const lanes = this.#lanes, words = this.#words;
    for (let i = 0; i < count; i++) {
      lanes[i & 3] = round(lanes[i & 3], words[i]);
    }
  }

  /** Returns the low 32 bits of the hash. */
  digest(): number {
    const view = new DataView(this.#bytes.buffer);
    const held = this.#length % STRIPE;
    let hash = this.#merge() + BigInt(this.#length);
    let at = 0;
    for (; at + 8 <= held; at += 8) {
      const word = round(0n, view.getBigUint64(at, true));
      hash = rotate(hash ^ word, 27n) * PRIME_1 + PRIME_4;
    }
    for (; at + 4 <= held; at += 4) {
      const word = BigInt(view.getUint32(at, true)) * PRIME_1;
      hash = rotate(hash ^ word, 23n) * PRIME_2 + PRIME_3;
    }
    for (; at < held; at++) {
      hash = rotate(hash ^ (BigInt(view.getUint8(at)) * PRIME_5), 11n) *
        PRIME_1;
    }
    for (const [shift, prime] of [[33n, PRIME_2], [29n, PRIME_3], [32n, 1n]]) {
      hash = (hash ^ (BigInt.asUintN(64, hash) >> shift)) * prime;
    }
    return Number(BigInt.asUintN(32, hash));
  }

  #merge(): bigint {
    if (this.#length < STRIPE) return PRIME_5;
    const [a, b, c, d] = this.#lanes;
    return this.#lanes.reduce(
      (hash, lane) => (hash ^ round(0n, lane)) * PRIME_1 + PRIME_4,
      rotate(a, 1n) + rotate(b, 7n) + rotate(c, 12n) + rotate(d, 18n),
    );
  }
}
