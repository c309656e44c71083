/** Gives a whole number below `limit`. */
export type Random = (limit: number) => number;

/** The same numbers for the same seed. */
export function generator(seed: number): Random {
  let state = Math.imul(seed, 0x9e3779b1) | 1;
  return (limit) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) % limit;
  };
}
