// Calls a user's `filter` and `map` callbacks, and throws on mistakes that
// would silently lose content.

import type { TarMetadata } from "../../codec/header.ts";

/** A user's `map`. */
export type MapCallback = (entry: TarMetadata, origin: string) => TarMetadata;

/** Checks that an option is a list of strings, and not just one string. */
export function listOf(name: string, list: readonly string[]): string[] {
  const all = typeof list === "object" ? Array.from(list) : [undefined];
  if (all.every((each) => typeof each === "string")) return all;
  throw new TypeError(`Cannot use ${name}: it must be an array of strings`);
}

/**
 * Calls the predicate `test`, or returns `true` if there is none. Throws for an
 * async predicate, since its promise would always be truthy.
 */
export function passes<A extends unknown[]>(
  test: ((...args: A) => boolean) | undefined,
  ...args: A
): boolean {
  const result: unknown = test ? test(...args) : true;
  if (typeof (result as PromiseLike<unknown>)?.then === "function") {
    throw new TypeError("Cannot choose entries with an async function");
  }
  return Boolean(result);
}

/** Calls `map`, if there is one. */
export function mapped(
  map: MapCallback | undefined,
  entry: TarMetadata,
  origin: string,
): TarMetadata {
  if (!map) return entry;
  const result = map(entry, origin);
  if (typeof result?.path !== "string" || !result.type) {
    throw badMap("it must return the entry, as in { ...entry, path }");
  }
  if (Reflect.get(result, "body") !== undefined) {
    throw badMap(
      "it has a body, and map cannot change content; use entry.with",
    );
  }
  return result;
}

/** The error for a result of `map` that cannot be used. */
export function badMap(why: string): TypeError {
  return new TypeError(`Cannot use what map returned: ${why}`);
}
