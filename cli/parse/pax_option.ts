import { excluder } from "../../io/select/pattern.ts";
import type { TarMetadata } from "../../mod.ts";
import { PAX_KEYWORDS, PAX_XATTR_PREFIXES } from "../../schema/mod.ts";
import { usage } from "./flags.ts";

type Edit = (entry: TarMetadata) => void;

/**
 * Reproducible builds pass these options to keep the process id and the time out of PAX
 * headers. We accept and ignore them: our PAX headers have a fixed name and time, and
 * none is global.
 */
const HOLDS_ALREADY =
  /^(exthdr\.name=%d\/PaxHeaders?(\.\d+)?\/%f|globexthdr\.name=.*|(glob)?exthdr\.mtime=0)$/s;

/** Returns a function that applies `--pax-option` to an entry, in place. */
export function parsePaxOptions(lists: string[]): Edit {
  const edits = lists.flatMap((list) => list.split(/(?<!\\),/))
    .map((item) => item.trim().replaceAll("\\,", ","))
    .filter((item) => !HOLDS_ALREADY.test(item))
    .map((item) => {
      const [, keyword, value] = /^([^=]+?):?=(.*)$/s.exec(item) ?? [];
      const edit = keyword === "delete"
        ? deletion(value)
        : keyword && setting(keyword, value);
      if (edit) return edit;
      const why =
        "its keyword cannot be set or deleted, or its value is not valid";
      throw usage(`Cannot use --pax-option "${item}": ${why}`);
    });
  return (entry) => edits.forEach((edit) => edit(entry));
}

function deletion(pattern: string): Edit | undefined {
  const matches = excluder([pattern], { anchored: true });
  // Refuse to delete these records, since that would change an entry's name or
  // content.
  if (["path", "linkpath", "size", "GNU.sparse.map"].some(matches)) return;
  const without = <T>(
    map: ReadonlyMap<string, T> | undefined,
    prefix = "",
  ): Map<string, T> | undefined =>
    map && new Map([...map].filter(([key]) => !matches(prefix + key)));
  const [hasAtime, hasCtime, hasMtime] = ["atime", "ctime", "mtime"].map(
    matches,
  );
  return (entry) => {
    if (hasAtime) entry.atime = entry.atimeNs = undefined;
    if (hasCtime) entry.ctime = entry.ctimeNs = undefined;
    if (hasMtime) setTime(entry, "mtime", Math.floor(+entry.mtime / 1000));
    entry.pax = without(entry.pax);
    entry.xattrs = without(entry.xattrs, PAX_XATTR_PREFIXES.raw);
  };
}

/**
 * Returns the edit for `keyword=value` or `keyword:=value`, or `undefined` if
 * it is not supported. GNU tar writes the first form as a global record. We set
 * both forms on each entry, since readers agree only on local records.
 */
function setting(keyword: string, value: string): Edit | undefined {
  const isNumber = /^\d+$/.test(value);
  switch (keyword) {
    case "mtime":
    case "atime":
    case "ctime":
      return isNumber ? (entry) => setTime(entry, keyword, +value) : undefined;
    case "uid":
    case "gid":
      return isNumber ? (entry) => entry[keyword] = +value : undefined;
    case "uname":
    case "gname":
      return (entry) => entry[keyword] = value;
  }
  const isReserved = Object.hasOwn(PAX_KEYWORDS, keyword) ||
    /^(GNU\.|(glob)?exthdr\.|hdrcharset$)/.test(keyword);
  // GNU tar expands a value in braces, such as {now}, as a date. We do not, so
  // we reject such a value.
  if (isReserved || /^\{.*\}$/.test(value)) return undefined;
  if (!keyword.startsWith(PAX_XATTR_PREFIXES.raw)) {
    return (entry) => entry.pax = new Map(entry.pax).set(keyword, value);
  }
  const name = keyword.slice(PAX_XATTR_PREFIXES.raw.length);
  const bytes = new TextEncoder().encode(value);
  return (entry) => entry.xattrs = new Map(entry.xattrs).set(name, bytes);
}

function setTime(
  entry: TarMetadata,
  which: "mtime" | "atime" | "ctime",
  seconds: number,
): void {
  entry[which] = new Date(seconds * 1000);
  entry[`${which}Ns`] = BigInt(seconds) * 1_000_000_000n;
}
