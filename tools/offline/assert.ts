// Stands in for @std/assert where JSR is out of reach: only the names that the
// project uses, over node:assert.

import * as node from "node:assert";

type ErrorClass<E> = abstract new (...args: never[]) => E;

export function assert(value: unknown, message?: string): asserts value {
  node.ok(value, message ?? "Expected a truthy value");
}

export function assertEquals<T>(
  actual: T,
  expected: T,
  message?: string,
): void {
  if (message === undefined) node.deepStrictEqual(actual, expected);
  else node.deepStrictEqual(actual, expected, message);
}

export function assertMatch(actual: string, expected: RegExp): void {
  node.match(actual, expected);
}

export function assertThrows<E extends Error = Error>(
  run: () => unknown,
  type?: ErrorClass<E>,
  includes?: string,
): E {
  let thrown: unknown;
  node.throws(run, (error) => (thrown = error, true));
  return check(thrown, type, includes);
}

export async function assertRejects<E extends Error = Error>(
  run: () => Promise<unknown>,
  type?: ErrorClass<E>,
  includes?: string,
): Promise<E> {
  let thrown: unknown;
  await node.rejects(run, (error) => (thrown = error, true));
  return check(thrown, type, includes);
}

function check<E>(error: unknown, type?: ErrorClass<E>, includes = ""): E {
  node.ok(!type || error instanceof type, `Expected ${type?.name}: ${error}`);
  node.ok(String(error).includes(includes), `Expected "${includes}": ${error}`);
  return error as E;
}
