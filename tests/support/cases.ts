// Generated cases. TARTAN_SEED picks others, and TARTAN_ROUNDS=50 runs fifty
// times as many.

import { generator } from "../generated/random.ts";

/** The choices of one round, which its seed decides. */
export class Dice {
  readonly below: (limit: number) => number;

  constructor(readonly seed: number) {
    this.below = generator(seed);
  }

  oneIn(count: number) {
    return this.below(count) === 0;
  }

  pick<T>(choices: readonly T[]) {
    return choices[this.below(choices.length)];
  }

  /** Makes from `least` to `most` things. */
  some<T>(least: number, most: number, make: () => T) {
    return Array.from({ length: least + this.below(most - least + 1) }, make);
  }
}

export function* rounds() {
  const first = Number(Deno.env.get("TARTAN_SEED") ?? 1);
  const count = Number(Deno.env.get("TARTAN_ROUNDS") ?? 1);
  for (let i = 0; i < count; i++) yield new Dice(first + i);
}
