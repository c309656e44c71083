import { PAX_KEYWORDS } from "../schema/pax.ts";
import { badHeader, quote, type TarWarning } from "./error.ts";
import type { TarMetadata } from "./header.ts";
import { parseCount } from "./number.ts";
import { encodeText, hasEscapedBytes } from "./text.ts";
import { dateOf, parseTime } from "./time.ts";

/** A keyword that overrides a field of the header. */
export type Keyword = keyof typeof PAX_KEYWORDS;

/**
 * The rows of the keyword table. A `Map` is safe to search with untrusted text such as
 * `__proto__`.
 */
export const KEYWORDS: ReadonlyMap<string, typeof PAX_KEYWORDS[Keyword]> =
  new Map(Object.entries(PAX_KEYWORDS));

/**
 * The context for applying PAX records: the header's offset (for messages), a
 * decoder for text that is not UTF-8, and the warning callback.
 */
export interface RecordContext {
  offset: number;
  decode(bytes: Uint8Array): string;
  warn: ((warning: TarWarning) => void) | undefined;
}

/**
 * Applies one PAX record to the header. A keyword that is not in `KEYWORDS` is
 * ignored.
 */
export function override(
  header: Partial<TarMetadata>,
  keyword: string,
  value: string,
  origin: RecordContext,
): void {
  const row = KEYWORDS.get(keyword);
  if (!row) return;
  if (value === "") {
    // In POSIX, an empty value deletes the field. We clear only `uname` and
    // `gname`. An entry needs its other fields, so they keep the values from
    // the header block.
    if (row.property === "uname" || row.property === "gname") {
      header[row.property] = "";
    }
  } else if (row.kind === "text") {
    header[row.property] = hasEscapedBytes(value)
      ? origin.decode(encodeText(value))
      : value;
  } else if (row.kind === "number") {
    const number = value[0] === "-"
      ? -parseCount(value.slice(1))
      : parseCount(value);
    if (Number.isNaN(number)) {
      throw badHeader(
        `the PAX ${keyword} ${quote(value)} is not a usable number`,
        origin.offset,
      );
    }
    header[row.property] = number;
  } else {
    const time = parseTime(value);
    if (time === undefined) {
      // An invalid time is only a warning, as in GNU tar and bsdtar. The header block's
      // time is used.
      const { offset, warn } = origin;
      const message = `Ignoring the PAX ${keyword} ${
        quote(value)
      }, which is not a time`;
      return warn?.({ code: "ignored-data", message, offset });
    }
    header[row.property] = dateOf(time);
    header[EXACT[row.property]] = time;
  }
}

/** The property that holds each time in nanoseconds. */
export const EXACT = {
  mtime: "mtimeNs",
  atime: "atimeNs",
  ctime: "ctimeNs",
} as const;

/**
 * The global PAX records so far. A later header's records override those of earlier
 * headers.
 */
export class Globals {
  /**
   * The header fields that the global records override, by keyword. There are at most a
   * dozen.
   */
  readonly overrides: Map<Keyword, Partial<TarMetadata>>;

  #records: Map<string, string>;
  #earlier: Globals | undefined;

  constructor(
    records: Map<string, string>,
    origin: RecordContext,
    earlier?: Globals,
  ) {
    this.#records = records;
    this.#earlier = earlier;
    this.overrides = new Map(earlier?.overrides);
    for (const [keyword, value] of records) {
      if (!KEYWORDS.has(keyword)) continue;
      const fields = {};
      override(fields, keyword, value, origin);
      this.overrides.set(keyword as Keyword, fields);
    }
  }

  /**
   * Defines a `pax` getter on the header, which merges the global and local
   * records on first use. Merging eagerly would take time proportional to the
   * number of global records times the number of entries.
   */
  attachTo(header: TarMetadata, local: Map<string, string> | undefined): void {
    let merged: TarMetadata["pax"];
    const get = (): TarMetadata["pax"] => {
      merged ??= this.#merge(local);
      return merged;
    };
    LOCAL_RECORDS.set(get, local);
    Object.defineProperty(header, "pax", {
      enumerable: true,
      configurable: true,
      get,
      set(this: TarMetadata, value: TarMetadata["pax"]) {
        Object.defineProperty(this, "pax", { value, writable: true });
      },
    });
  }

  /** All the records, including the empty ones that delete an earlier record. */
  get records(): ReadonlyMap<string, string> {
    if (!this.#earlier) return this.#records;
    const layers = [this.#records];
    for (let at: Globals | undefined = this.#earlier; at; at = at.#earlier) {
      layers.push(at.#records);
    }
    // The merged result replaces the chain of earlier headers, so that the chain is
    // walked only once.
    this.#earlier = undefined;
    this.#records = new Map(layers.reverse().flatMap((map) => [...map]));
    return this.#records;
  }

  #merge(local: Map<string, string> = new Map()): Map<string, string> {
    return withoutDeleted(new Map([...this.records, ...local]));
  }
}

/** For each `pax` getter, the entry's own records. */
const LOCAL_RECORDS = new WeakMap<object, TarMetadata["pax"]>();

function paxGetter(header: object): object | undefined {
  if (!("pax" in header)) return undefined;
  return Object.getOwnPropertyDescriptor(header, "pax")?.get;
}

/** An entry's own records, without the cost of merging in the global ones. */
export function localRecords(header: TarMetadata): TarMetadata["pax"] {
  const getter = paxGetter(header);
  return getter ? LOCAL_RECORDS.get(getter) : header.pax;
}

/**
 * Makes a shallow copy of a header. Unlike `{ ...header }`, it does not call the
 * `pax` getter, which merges the global PAX records with the entry's own.
 */
export function copyHeader<T extends TarMetadata>(header: T): T {
  if (!paxGetter(header)) return { ...header };
  const descriptors = Object.getOwnPropertyDescriptors(header);
  return Object.defineProperties({}, descriptors) as T;
}

/**
 * Removes the records whose value is empty, which in PAX means "deleted".
 * Modifies and returns the same map.
 */
export function withoutDeleted(
  records: Map<string, string>,
): Map<string, string> {
  for (const [keyword, value] of records) {
    if (value === "") records.delete(keyword);
  }
  return records;
}
