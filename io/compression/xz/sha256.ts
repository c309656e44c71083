// SHA-256 (FIPS 180-4), for runtimes without `node:crypto`. Web Crypto hashes only
// whole messages, and an xz block can have any size.

const PRIMES: number[] = [];
for (let n = 2; PRIMES.length < 64; n++) {
  if (PRIMES.every((prime) => n % prime > 0)) PRIMES.push(n);
}

/** Returns the first 32 bits of the fractional part of `value`. */
function fraction(value: number): number {
  return value % 1 * 2 ** 32;
}

const ROUNDS = Int32Array.from(PRIMES, (prime) => fraction(Math.cbrt(prime)));

function rotate(word: number, by: number): number {
  return (word >>> by) | (word << (32 - by));
}

/** An incremental SHA-256. */
export class Sha256 {
  readonly #state = Int32Array.from(
    PRIMES.slice(0, 8),
    (prime) => fraction(Math.sqrt(prime)),
  );
  readonly #schedule = new Int32Array(64);
  #length = 0;

  update(bytes: Uint8Array): void {
    const words = this.#schedule;
    let used = (this.#length % 64) | 0;
    for (let at = 0; at < bytes.length; at++) {
      words[used >> 2] = (words[used >> 2] << 8) | bytes[at];
      used = (used + 1) & 63;
      if (used === 0) this.#compress();
    }
    this.#length += bytes.length;
  }

  digest(): Uint8Array {
    const padding = new Uint8Array(9 + ((55 - this.#length % 64) & 63));
    padding[0] = 0x80;
    const bits = BigInt(this.#length) * 8n;
    new DataView(padding.buffer).setBigUint64(padding.length - 8, bits);
    this.update(padding);
    const view = new DataView(new ArrayBuffer(32));
    this.#state.forEach((word, i) => view.setInt32(4 * i, word));
    return new Uint8Array(view.buffer);
  }

  #compress(): void {
    const [words, state] = [this.#schedule, this.#state];
    for (let i = 16; i < 64; i++) {
      const x = words[i - 15], y = words[i - 2];
      words[i] = words[i - 16] + (rotate(x, 7) ^ rotate(x, 18) ^ (x >>> 3)) +
        words[i - 7] + (rotate(y, 17) ^ rotate(y, 19) ^ (y >>> 10));
    }
    let [a, b, c, d, e, f, g, h] = state;
    for (let i = 0; i < 64; i++) {
      const first = (h + (rotate(e, 6) ^ rotate(e, 11) ^ rotate(e, 25)) +
        ((e & f) ^ (~e & g)) + ROUNDS[i] + words[i]) | 0;
      const second = (rotate(a, 2) ^ rotate(a, 13) ^ rotate(a, 22)) +
        ((a & b) ^ (a & c) ^ (b & c));
      h = g;
      g = f;
      f = e;
      e = (d + first) | 0;
      d = c;
      c = b;
      b = a;
      a = (first + second) | 0;
    }
    [a, b, c, d, e, f, g, h].forEach((word, i) => state[i] += word);
  }
}
