/** A least-recently-used cache. */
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
    this.#values.set(key, value);
    this.#newest = key;
    return value;
  }
}
