// Names are bytes, and usually UTF-8. A byte that is not becomes a lone
// surrogate, U+DC80 to U+DCFF, as in Python, and is written back unchanged.

const ESCAPE = 0xdc00;
const SHORT = 48;
const ESCAPED_BYTE = /([\udc80-\udcff])/u;
const UTF8 = /* @__PURE__ */ new TextDecoder("utf-8", { ignoreBOM: true });
const ENCODER = new TextEncoder();

/** Decodes UTF-8 without loss. */
export function decodeText(bytes: Uint8Array): string {
  let ascii = 0;
  while (ascii < Math.min(SHORT, bytes.length) && bytes[ascii] < 0x80) ascii++;
  if (ascii === bytes.length) return decodeAscii(bytes, 0, ascii);
  const text = UTF8.decode(bytes);
  if (!text.includes("\ufffd")) return text;
  const parts: string[] = [];
  let start = 0;
  for (let at = 0; at < bytes.length;) {
    const length = sequenceLength(bytes, at);
    if (length === 0) {
      if (start < at) parts.push(UTF8.decode(bytes.subarray(start, at)));
      parts.push(String.fromCharCode(ESCAPE + bytes[at]));
      start = ++at;
    } else at += length;
  }
  return parts.join("") + UTF8.decode(bytes.subarray(start));
}

/** An array of each short length, to spread into `String.fromCharCode`. */
const CODES: number[][] = [];

/** Decodes bytes that are all ASCII. For short text this beats `TextDecoder`. */
export function decodeAscii(
  bytes: Uint8Array,
  at: number,
  length: number,
): string {
  if (length < 2) return length ? String.fromCharCode(bytes[at]) : "";
  if (length > SHORT) return UTF8.decode(bytes.subarray(at, at + length));
  const codes = CODES[length] ??= Array.from({ length }, () => 0);
  for (let i = 0; i < length; i++) codes[i] = bytes[at + i];
  return String.fromCharCode.apply(null, codes);
}

/** The length of the well-formed sequence at `at`, or 0 (Unicode, table 3-7). */
function sequenceLength(bytes: Uint8Array, at: number): number {
  const lead = bytes[at];
  if (lead < 0x80) return 1;
  if (lead < 0xc2 || lead > 0xf4) return 0;
  const length = lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
  const low = lead === 0xe0 ? 0xa0 : lead === 0xf0 ? 0x90 : 0x80;
  const high = lead === 0xed ? 0x9f : lead === 0xf4 ? 0x8f : 0xbf;
  if (!(bytes[at + 1] >= low && bytes[at + 1] <= high)) return 0;
  for (let i = 2; i < length; i++) {
    if ((bytes[at + i] & 0xc0) !== 0x80) return 0;
  }
  return length;
}

/** The inverse of {@link decodeText}. */
export function encodeText(text: string): Uint8Array<ArrayBuffer> {
  const bytes = new Uint8Array(byteLength(text));
  writeText(bytes, 0, text);
  return bytes;
}

/** Encodes text in place, and gives the position after it. */
export function writeText(bytes: Uint8Array, at: number, text: string): number {
  // Short ASCII is the rule, and a loop beats a call into the runtime.
  let i = 0;
  for (let unit; i < text.length && (unit = text.charCodeAt(i)) < 0x80; i++) {
    bytes[at++] = unit;
  }
  if (i === text.length) return at;
  for (const [index, part] of text.slice(i).split(ESCAPED_BYTE).entries()) {
    if (index % 2) bytes[at++] = part.charCodeAt(0) - ESCAPE;
    else if (part) at += ENCODER.encodeInto(part, bytes.subarray(at)).written;
  }
  return at;
}

/** How many bytes {@link encodeText} gives. */
export function byteLength(text: string): number {
  let length = 0;
  for (let i = 0; i < text.length; i++) {
    const point = text.codePointAt(i)!;
    if (point < 0x80 || (point >= 0xdc80 && point <= 0xdcff)) length += 1;
    else if (point < 0x800) length += 2;
    else if (point < 0x10000) length += 3;
    else {
      length += 4;
      i++;
    }
  }
  return length;
}

/** Whether the text stands for bytes that are not UTF-8. */
export function hasEscapedBytes(text: string): boolean {
  return ESCAPED_BYTE.test(text);
}

/** Removes trailing slashes, but for the one that names the root. */
export function trimSlashes(path: string): string {
  let end = path.length;
  while (end > 1 && path[end - 1] === "/") end--;
  return path.slice(0, end);
}

/** Decodes base 64, or gives `undefined` for what is not. */
export function fromBase64(text: string): Uint8Array | undefined {
  const native = Uint8Array as { fromBase64?(text: string): Uint8Array };
  try {
    if (native.fromBase64) return native.fromBase64(text);
    const binary = atob(text);
    const bytes = new Uint8Array(binary.length);
    for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
    return bytes;
  } catch {
    return undefined;
  }
}
