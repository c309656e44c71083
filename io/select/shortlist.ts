/** Hashes three UTF-16 units to a small number. A collision only costs an extra test. */
function trigramAt(text: string, at: number): number {
  return (text.charCodeAt(at) << 20 ^ text.charCodeAt(at + 1) << 10 ^
    text.charCodeAt(at + 2)) & 0x3fffffff;
}

/**
 * Finds the few patterns, among thousands, that a name might match. A trigram is a run
 * of three characters. Each pattern is indexed by the rarest trigram that a matching
 * name must contain.
 */
export class Shortlist {
  readonly #filed = new Map<number, number[]>();
  readonly #unfiled: number[] = [];

  /**
   * `patterns` has, for each pattern, the literal strings that a matching name
   * must contain.
   */
  constructor(patterns: readonly (readonly string[])[]) {
    const trigrams = patterns.map((literals) =>
      literals.flatMap((text) =>
        Array.from({ length: text.length - 2 }, (_, i) => trigramAt(text, i))
      )
    );
    const counts = new Map<number, number>();
    for (const key of trigrams.flat()) {
      counts.set(key, (counts.get(key) ?? 0) + 1);
    }
    for (const [number, keys] of trigrams.entries()) {
      const [key] = keys.sort((a, b) => counts.get(a)! - counts.get(b)!);
      if (key === undefined) this.#unfiled.push(number);
      else if (this.#filed.has(key)) this.#filed.get(key)!.push(number);
      else this.#filed.set(key, [number]);
    }
  }

  /**
   * Returns the highest index of a pattern for which `test` is true, or -1.
   * Patterns that cannot match `name` may be skipped.
   */
  last(name: string, test: (number: number) => boolean): number {
    let best = this.#unfiled.findLast(test) ?? -1;
    // A long name may contain a trigram several times. Remember the lists that
    // were tested, so that each is tested only once.
    let tried: Set<number[]> | undefined;
    for (let at = 0; this.#filed.size > 0 && at < name.length - 2; at++) {
      const numbers = this.#filed.get(trigramAt(name, at));
      if (!numbers || tried?.has(numbers)) continue;
      tried ??= new Set();
      tried.add(numbers);
      best = numbers.findLast((it) => it > best && test(it)) ?? best;
    }
    return best;
  }
}
