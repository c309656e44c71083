// Stands in for @std/assert where JSR is out of reach: only the names that the
// project uses, over node:assert.

import * as node from "node:assert";
import { createHash } from "node:crypto";

type ErrorClass<E> = abstract new (...args: never[]) => E;

export function assert(value: unknown, message?: string): asserts value {
  node.ok(value, message ?? "Expected a truthy value");
}

export function assertEquals<T>(
  actual: T,
  expected: T,
  message?: string,
): void {
  const [a, b] = [condense(actual), condense(expected)];
  if (message === undefined) node.deepStrictEqual(a, b);
  else node.deepStrictEqual(a, b, message);
}

// Deno 2.5's node:assert takes two seconds over a megabyte of bytes.
function condense(value: unknown): unknown {
  if (value instanceof Uint8Array && value.length > 64) {
    return {
      sha1: createHash("sha1").update(value).digest("hex"),
      length: value.length,
    };
  }
  if (Array.isArray(value)) return value.map(condense);
  if (value?.constructor !== Object) return value;
  return Object.fromEntries(
    Object.entries(value).map(([key, each]) => [key, condense(each)]),
  );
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
