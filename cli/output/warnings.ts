import { usage } from "../parse/flags.ts";

/** GNU tar's keywords for `--warning`, and our messages that each one covers. */
// deno-fmt-ignore
const KEYWORDS: Record<string, RegExp | undefined> = {
  "alone-zero-block": /, so entries may be missing$/,
  "failed-read":      /; going on without it$/,
  "file-changed":     /(changed|grew) while it was read$/,
  "file-ignored":     /it is a socket$/,
  "file-removed":     /it was removed before it was read$/,
  "file-shrank":      /shrank while it was read$/,
  "ignore-archive":   /^Skipping .*(archive|file) that is being written/,
  "timestamp":        /^Skipping the time of /,
  "unknown-cast":     /its type flag .* is unknown$/,
  // Scripts give this one to hear nothing of the xattrs in archives from macOS.
  "unknown-keyword":  /^Skipping the (xattrs|acls)/,
  "xattr-write":      /^Skipping the (xattrs|acls)/,
  // We have no such warnings.
  "bad-dumpdir": undefined, "cachedir": undefined, "contiguous-cast": undefined,
  "decompress-program": undefined, "existing-file": undefined, "file-unchanged": undefined,
  "filename-with-nuls": undefined, "ignore-newer": undefined, "new-directory": undefined,
  "record-size": undefined, "rename-directory": undefined, "symlink-cast": undefined,
  "xdev": undefined,
};

/** Makes a test of whether the `--warning` flags have turned a message off. */
export function silencer(settings: string[]): (message: string) => boolean {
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
  return (message) => [...off].some((each) => KEYWORDS[each]?.test(message));
}
