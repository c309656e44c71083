/** A cache that forgets what was used least recently. */
export class Recent<T> {
  readonly #values = new Map<number, T>();
  readonly #capacity: number;
  #newest: number | undefined;

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  get(key: number): T | undefined {
    const value = this.#values.get(key);
    return value === undefined || key === this.#newest
      ? value
      : this.set(key, value);
  }

  set(key: number, value: T): T {
    this.#values.delete(key);
    if (this.#values.size === this.#capacity) {
      this.#values.delete(this.#values.keys().next().value!);
    }
    this.#values.set(this.#newest = key, value);
    return value;
  }
}

/** The last place in an ascending list whose number is at most `value`. */
export function placeOf(list: readonly number[], value: number): number {
  let low = 0;
  for (let high = list.length; high - low > 1;) {
    const middle = low + high >>> 1;
    if (list[middle] <= value) low = middle;
    else high = middle;
  }
  return low;
}
