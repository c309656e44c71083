/**
 * The keys to read from a user's object. `Object.keys` omits the getters and
 * methods of a class, so for a class instance every `known` key is included too.
 */
export function keysOf(given: object, known: () => string[]): Iterable<string> {
  const own = Object.keys(given);
  const isPlain = Object.getPrototypeOf(given) === Object.prototype;
  return isPlain ? own : new Set([...own, ...known()]);
}
