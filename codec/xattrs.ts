import { PAX_XATTR_PREFIXES as PREFIX } from "../schema/pax.ts";
import { fromBase64 } from "./base64.ts";
import { decodeText, encodeText } from "./text.ts";

/** Whether a PAX keyword holds an extended attribute. */
export function isXattr(keyword: string): boolean {
  return keyword.startsWith(PREFIX.raw) || keyword.startsWith(PREFIX.base64);
}

/** The extended attributes among PAX records, if there are any. */
export function readXattrs(
  records: ReadonlyMap<string, string>,
): Map<string, Uint8Array> | undefined {
  let xattrs: Map<string, Uint8Array> | undefined;
  for (const [keyword, value] of records) {
    if (!isXattr(keyword)) continue;
    const isRaw = keyword.startsWith(PREFIX.raw);
    const name = keyword.slice((isRaw ? PREFIX.raw : PREFIX.base64).length);
    const bytes = isRaw ? encodeText(value) : fromBase64(value);
    if (!bytes) continue;
    xattrs ??= new Map();
    xattrs.set(unescapeName(name), bytes);
  }
  return xattrs;
}

/** The PAX record of one attribute. */
export function xattrRecord(name: string, value: Uint8Array): [string, string] {
  const escaped = name.replace(/[%=]/g, encodeURIComponent);
  return [PREFIX.raw + escaped, decodeText(value)];
}

// Decodes the percent-encoding in an attribute's name. GNU tar encodes only "%"
// and "=". libarchive encodes everything but plain ASCII.
function unescapeName(name: string): string {
  return name.replace(/(?:%[0-9A-F]{2}){1,1024}/g, (run) => {
    const pairs = run.slice(1).split("%");
    return decodeText(Uint8Array.from(pairs, (hex) => parseInt(hex, 16)));
  });
}
