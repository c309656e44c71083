/** A promise, and the function that resolves it. */
export interface Deferred<T> {
  promise: Promise<T>;
  resolve(value: T): void;
}

/** Does what `Promise.withResolvers` does, which Node 20 lacks. */
export function deferred<T>(): Deferred<T> {
  let resolve!: Deferred<T>["resolve"];
  const promise = new Promise<T>((settle) => {
    resolve = settle;
  });
  return { promise, resolve };
}
