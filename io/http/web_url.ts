import { isA } from "../stream/bytes.ts";

/**
 * Returns the value as a `URL` if it is an http(s) address, given as a `URL` or as a
 * string.
 */
export function webUrl(source: unknown): URL | undefined {
  if (typeof source !== "string" && !isA(source, "URL")) return undefined;
  const text = String(source);
  if (!/^https?:\/\//i.test(text)) return undefined;
  if (URL.canParse(text)) return new URL(text);
  // Throw our own error, since the runtime's would show the URL's query, which
  // may hold a secret.
  throw new TypeError("Cannot read the URL: it is not valid");
}
