import type { TarMetadata } from "../../codec/header.ts";
import { isCount } from "../../codec/number.ts";
import { normalName } from "../../codec/path.ts";
import { trimSlashes } from "../../codec/text.ts";
import { isA } from "../stream/bytes.ts";
import { excluder } from "./pattern.ts";

/** How a user chooses and changes entries. */
interface SelectOptions {
  exclude?: readonly string[];
  filter?: (entry: TarMetadata, origin: string) => boolean;
  map?: (entry: TarMetadata, origin: string) => TarMetadata;
}

/** Checks that an option is a list of strings, and not just one. */
export function listOf(name: string, list: readonly string[]): string[] {
  const all = typeof list === "object" ? Array.from(list) : [undefined];
  if (all.every((each) => typeof each === "string")) return all;
  throw new TypeError(`Cannot use ${name}: it must be an array of strings`);
}

/** Tests paths against `exclude`. */
export function excluded(options: SelectOptions): (path: string) => boolean {
  return excluder(listOf("exclude", options.exclude ?? []).map(trimSlashes));
}

/** Applies `exclude`, `strip`, `filter` and `map`, in that order, and keeps hard links true. */
export class Selection {
  /** The hard links that have had to follow a target which came after them. */
  readonly redirected: TarMetadata[] = [];
  readonly #options: SelectOptions;
  readonly #strip: number;
  readonly #isExcluded: (path: string) => boolean;
  /** Where `map` sent each path that it changed. */
  readonly #moved = new Map<string, string>();
  /** By target, the hard links that must follow it if it is still to come. */
  readonly #waiting = new Map<string, TarMetadata[]>();

  constructor(options: SelectOptions & { strip?: number }) {
    this.#options = options;
    this.#isExcluded = excluded(options);
    this.#strip = options.strip ?? 0;
    if (!Number.isInteger(this.#strip) || this.#strip < 0) {
      throw new TypeError(
        `Cannot strip ${this.#strip} components: give a whole number`,
      );
    }
  }

  apply(stored: TarMetadata): TarMetadata | "stripped" | "filtered" {
    const { filter, map } = this.#options;
    if (this.#isExcluded(stored.path)) return "filtered";
    if (!this.#strip && !filter && !map) return stored;
    const path = strip(stored.path, this.#strip);
    const isHardlink = stored.type === "hardlink";
    const linkPath = strip(stored.linkPath, isHardlink ? this.#strip : 0);
    if (path === "" && this.#strip > 0) return "stripped";
    const stripped = { ...stored, path, linkPath };
    if (!passes(filter, stripped, stored.path)) return "filtered";
    if (!map) return stripped;

    const entry = { ...mapped(this.#options, stripped, stored.path) };
    if (!isCount(entry.mode)) throw badMap("its mode must be a number");
    if (!isA(entry.mtime, "Date")) entry.mtime = toDate(entry.mtime);
    if (isHardlink && entry.linkPath === linkPath) this.#aim(entry);
    const name = normalName(path);
    if (entry.path === path) this.#moved.delete(name);
    else this.#moved.set(name, entry.path);
    for (const link of this.#waiting.get(name) ?? []) {
      if (entry.path !== path) this.redirected.push(link);
      link.linkPath = entry.path;
    }
    this.#waiting.delete(name);
    return entry;
  }

  /** Points a hard link to where its target went, or will go. */
  #aim(link: TarMetadata): void {
    const target = normalName(link.linkPath);
    if (this.#moved.has(target)) link.linkPath = this.#moved.get(target)!;
    else if (this.#waiting.has(target)) this.#waiting.get(target)!.push(link);
    else this.#waiting.set(target, [link]);
  }
}

// As in GNU tar, "." counts as a component.
function strip(path: string, count: number): string {
  if (count === 0) return path;
  return path.split("/").filter(Boolean).slice(count).join("/");
}

/**
 * Calls a predicate, if there is one. An async one is refused, since its
 * promise is always truthy.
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

/** Calls `map`, and refuses the slips that would lose content. */
export function mapped(
  { map }: SelectOptions,
  entry: TarMetadata,
  origin: string,
): TarMetadata {
  if (!map) return entry;
  const bodyField = (it: object): unknown => (it as { body?: unknown }).body;
  const body = bodyField(entry);
  const result = map(entry, origin);
  if (typeof result?.path !== "string" || !result.type) {
    throw badMap("it must return the entry, as in { ...entry, path }");
  }
  if ((bodyField(result) ?? body) === body) return result;
  throw badMap("it has a body, and map cannot change content");
}

/** Milliseconds are taken, but not a number so small that it must be seconds. */
function toDate(time: unknown): Date {
  if (typeof time === "number" && (time <= 0 || time > 1e11)) {
    return new Date(time);
  }
  throw badMap("its mtime must be a Date, such as new Date(seconds * 1000)");
}

function badMap(why: string): TypeError {
  return new TypeError(`Cannot use what map returned: ${why}`);
}
