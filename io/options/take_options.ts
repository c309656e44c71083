// No option is ignored where that could hurt. A call throws a TypeError for a
// misspelling of one of its options, and for another library's option. It also
// throws for an option that it does not support, if that option selects
// entries, renames them, or is a safety check. It ignores any other key, so
// that several calls can share one options object.

import { keysOf } from "../../codec/keys.ts";
import { DEFAULT_LIMITS } from "../../codec/limits.ts";
import { FOREIGN_OPTIONS } from "./foreign.ts";
import {
  type Call,
  type OptionRow,
  OPTIONS,
  type OptionsOf,
  WRITING,
} from "./table.ts";

const ROWS: ReadonlyMap<string, OptionRow> = new Map(Object.entries(OPTIONS));

/**
 * A compile-time check: `C` if the keys of `T` are exactly the options that
 * `OPTIONS` lists for call `C`. Otherwise `never`, so that the call to
 * `takeOptions` does not compile.
 */
type Checked<T, C extends Call> = [keyof T, OptionsOf<C>] extends
  [OptionsOf<C>, keyof T] ? C : never;

/**
 * Checks a user's options, and returns a plain copy of those that the call applies.
 * `given` may be an instance of a class, with getters and methods.
 *
 * `upstream` holds the options of the tree or reader that produces the call's
 * entries. If this call does not support an option, but `upstream` has the same
 * value for it, the option has already been applied and is not an error.
 */
export function takeOptions<T extends object, C extends Call>(
  call: Checked<T, C> & C,
  given: T,
  upstream: object = {},
): T {
  const taken: Record<string, unknown> = {};
  for (const key of keysOf(given, knownNames)) {
    const value: unknown = Reflect.get(given, key);
    // `integrity: null` usually comes from a failed lookup. It must not switch the
    // check off.
    if (value === undefined || value === null && key !== "integrity") continue;
    const row = ROWS.get(key);
    if (row?.calls.includes(call)) {
      if (row.choices) checkChoice(key, value, row.choices);
      taken[key] = bound(given, key, value);
    } else if (!row) checkUnknown(call, key, value);
    else if (isIgnoredAtCost(call, key, value)) {
      if (!isSame(value, Reflect.get(upstream, key))) {
        throw misplaced(call, key);
      }
    }
  }
  return taken as T;
}

/** Every option's name, including those of other tar libraries. */
function knownNames(): string[] {
  return [...ROWS.keys(), ...FOREIGN_OPTIONS.flatMap(({ names }) => names)];
}

/**
 * Binds a callback to the options object, so that it keeps its `this`. An own
 * property `fetch` is not bound, because a browser's built-in `fetch` throws if
 * its `this` is another object.
 */
function bound(given: object, key: string, value: unknown): unknown {
  if (typeof value !== "function") return value;
  return key === "fetch" && Object.hasOwn(given, key)
    ? value
    : value.bind(given);
}

/**
 * Throws if the value is not in `choices`, since a mistyped value could disable
 * a safety check.
 */
function checkChoice(
  name: string,
  value: unknown,
  choices: readonly unknown[],
): void {
  if (choices.includes(value)) return;
  const wanted = choices.map((choice) => JSON.stringify(choice)).join(", ");
  throw new TypeError(`Cannot set ${name} to ${value}: use ${wanted}`);
}

function isIgnoredAtCost(call: Call, key: string, value: unknown): boolean {
  // The options attached to one path of a tree (a "root") are never shared with
  // another call, so any unsupported option there is a mistake.
  if (call === "root") return true;
  const isEmptyList = (key === "exclude" || key === "ignoreFiles") &&
    Array.isArray(value) && value.length === 0;
  return ROWS.get(key)!.isBinding === true && Boolean(value) && !isEmptyList;
}

function isSame(ours: unknown, theirs: unknown): boolean {
  if (!Array.isArray(ours) || !Array.isArray(theirs)) return ours === theirs;
  return ours.length === theirs.length &&
    ours.every((item, i) => item === theirs[i]);
}

/** Creates the error for a valid option that this call does not support. */
export function misplaced(call: Call, key: string): TypeError {
  if (call === "root") {
    return refused(key, "give it to the call, and not to one of its paths");
  }
  const { calls } = ROWS.get(key.split(".")[0])!;
  const takesEntries = call === "extractEntries" ||
    (WRITING as readonly Call[]).includes(call);
  const owner = calls.includes("read")
    ? "readTar"
    : calls.includes("tree") && "readTree";
  return refused(
    key,
    takesEntries && owner
      ? `give it to ${owner} alone`
      : "this call would ignore it",
  );
}

function checkUnknown(call: Call, key: string, value: unknown): void {
  if (value === "") return;
  const foreign = FOREIGN_OPTIONS.find(({ names, calls }) =>
    names.includes(key) && calls.includes(call)
  );
  if (foreign) {
    if (value === (foreign.harmless ?? false)) return;
    throw refused(key, foreign.advice);
  }
  if (Object.hasOwn(DEFAULT_LIMITS, key)) {
    throw refused(key, `use limits.${key}`);
  }
  for (const [name, { calls, isBinding, isOnByDefault }] of ROWS) {
    const matters = (calls.includes(call) || isBinding) &&
      (value !== false || isOnByDefault);
    if (matters && isMisspelling(key, name)) throw refused(key, `use ${name}`);
  }
}

function refused(key: string, why: string): TypeError {
  return new TypeError(`Cannot use the option ${key}: ${why}`);
}

/** Whether two names differ only in case, or by one letter added, dropped, swapped or changed. */
function isMisspelling(key: string, name: string): boolean {
  const [a, b] = [key.toLowerCase(), name.toLowerCase()];
  let i = 0;
  while (i < a.length && a[i] === b[i]) i++;
  const agreeAfter = (skipA: number, skipB: number): boolean =>
    a.slice(i + skipA) === b.slice(i + skipB);
  const isSwapped = a[i] === b[i + 1] && a[i + 1] === b[i] && agreeAfter(2, 2);
  // A changed letter counts only in names of five or more letters. In a shorter
  // name it often gives an unrelated word: "map" and "max", "cwd" and "cmd".
  const isChanged = b.length > 4 && agreeAfter(1, 1);
  return agreeAfter(1, 0) || agreeAfter(0, 1) || isSwapped || isChanged;
}
