import { usage } from "../parse/flags.ts";

/**
 * The key by which a warning is silenced: the first of its `reason`, `remedy`
 * and `code` that is set.
 */
export type Topic = string;

/** GNU tar's keywords for `--warning`, and the topics that each one covers. */
// deno-fmt-ignore
const KEYWORDS: Record<string, Topic[] | undefined> = {
  "alone-zero-block": ["missing-end-marker"],
  "failed-read":      ["unread"],
  "file-changed":     ["changed", "grew"],
  "file-ignored":     ["socket"],
  "file-removed":     ["removed"],
  "file-shrank":      ["shrank"],
  "ignore-archive":   ["archive-itself"],
  "timestamp":        ["time"],
  "unknown-cast":     ["unknown-type"],
  // Scripts use this keyword to silence xattr warnings for archives from macOS.
  "unknown-keyword":  ["xattrs", "acls"],
  "xattr-write":      ["xattrs", "acls"],
  // These keywords are accepted but have no effect, as we have no such
  // warnings.
  "bad-dumpdir": undefined, "cachedir": undefined, "contiguous-cast": undefined,
  "decompress-program": undefined, "existing-file": undefined, "file-unchanged": undefined,
  "filename-with-nuls": undefined, "ignore-newer": undefined, "new-directory": undefined,
  "record-size": undefined, "rename-directory": undefined, "symlink-cast": undefined,
  "xdev": undefined,
};

/** The topics that the `--warning` flags have turned off. */
export function silenced(settings: string[]): Topic[] {
  const off = new Set<string>();
  for (const setting of settings) {
    const keyword = setting === "none" ? "all" : setting.replace(/^no-/, "");
    if (keyword !== "all" && !Object.hasOwn(KEYWORDS, keyword)) {
      throw usage(`--warning has no keyword "${setting}"`);
    }
    for (const each of keyword === "all" ? Object.keys(KEYWORDS) : [keyword]) {
      if (keyword === setting) off.delete(each);
      else off.add(each);
    }
  }
  return [...off].flatMap((each) => KEYWORDS[each] ?? []);
}
