// Names in tar are bytes, usually UTF-8. Each byte that is not valid UTF-8 is
// decoded as a lone surrogate, U+DC80 to U+DCFF, like Python's
// "surrogateescape". Encoding restores the original byte.

const ESCAPE = 0xdc00;
const SHORT = 48;
const LONG = 2 ** 16;
const ESCAPED_BYTE = /[\udc80-\udcff]/u;
const UTF8 = /* @__PURE__ */ new TextDecoder("utf-8", { ignoreBOM: true });
const ENCODER = new TextEncoder();

/** Decodes UTF-8 without loss. */
export function decodeText(bytes: Uint8Array): string {
  let ascii = 0;
  while (ascii < Math.min(SHORT, bytes.length) && bytes[ascii] < 0x80) ascii++;
  if (ascii === bytes.length) return decodeAscii(bytes, 0, ascii);
  // Validate long input first. Otherwise invalid input would be decoded twice,
  // which needs several times its size in memory.
  if (bytes.length > LONG && !isWellFormed(bytes)) {
    return decodeWithEscapes(bytes);
  }
  const text = UTF8.decode(bytes);
  if (!text.includes("\ufffd")) return text;
  return decodeWithEscapes(bytes);
}

function isWellFormed(bytes: Uint8Array): boolean {
  for (let at = 0; at < bytes.length;) {
    const length = sequenceLength(bytes, at);
    if (length === 0) return false;
    at += length;
  }
  return true;
}

/** The maximum number of arguments in one call of `String.fromCodePoint`. */
const PIECE = 4096;

function decodeWithEscapes(bytes: Uint8Array): string {
  const pieces: string[] = [];
  for (let at = 0; at < bytes.length;) {
    const points: number[] = [];
    while (at < bytes.length && points.length < PIECE) {
      const length = sequenceLength(bytes, at);
      points.push(length ? codePointAt(bytes, at, length) : ESCAPE + bytes[at]);
      at += length || 1;
    }
    pieces.push(String.fromCodePoint(...points));
  }
  return pieces.join("");
}

function codePointAt(bytes: Uint8Array, at: number, length: number): number {
  if (length === 1) return bytes[at];
  let point = bytes[at] & (0x7f >> length);
  for (let i = 1; i < length; i++) point = point << 6 | bytes[at + i] & 0x3f;
  return point;
}

/** Reusable argument arrays for `String.fromCharCode`, indexed by length. */
const CODES: number[][] = [];

/** Decodes ASCII bytes. For short text, this is faster than `TextDecoder`. */
export function decodeAscii(
  bytes: Uint8Array,
  at: number,
  length: number,
): string {
  if (length < 2) return length ? String.fromCharCode(bytes[at]) : "";
  if (length > SHORT) return UTF8.decode(bytes.subarray(at, at + length));
  CODES[length] ??= Array.from({ length }, () => 0);
  const codes = CODES[length];
  for (let i = 0; i < length; i++) codes[i] = bytes[at + i];
  return String.fromCharCode.apply(null, codes);
}

/**
 * The length of the UTF-8 sequence at `at`, or 0 if it is invalid. See table
 * 3-7 of the Unicode standard.
 */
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

/** Encodes text into `bytes`, and returns the position after it. */
export function writeText(bytes: Uint8Array, at: number, text: string): number {
  // Most text is short ASCII, for which a loop is faster than `TextEncoder`.
  for (let i = 0; i < text.length; i++) {
    const unit = text.charCodeAt(i);
    if (unit >= 0x80) return writeBeyondAscii(bytes, at, text.slice(i));
    bytes[at++] = unit;
  }
  return at;
}

function writeBeyondAscii(bytes: Uint8Array, at: number, text: string): number {
  if (!hasEscapedBytes(text)) {
    return at + ENCODER.encodeInto(text, bytes.subarray(at)).written;
  }
  for (const character of text) {
    const unit = character.charCodeAt(0);
    const isOneByte = unit < 0x80 || (unit >= 0xdc80 && unit <= 0xdcff);
    if (isOneByte) bytes[at++] = unit & 0xff;
    else at += ENCODER.encodeInto(character, bytes.subarray(at)).written;
  }
  return at;
}

/** The number of bytes that {@link encodeText} returns for this text. */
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

/** Whether the encoded text is longer than `bytes` bytes. */
export function isLongerThan(text: string, bytes: number): boolean {
  // A UTF-16 unit takes at most three bytes, so most names need no counting.
  return 3 * text.length > bytes && byteLength(text) > bytes;
}

/**
 * Whether the text contains U+DC80 to U+DCFF, the escapes for bytes that are
 * not valid UTF-8.
 */
export function hasEscapedBytes(text: string): boolean {
  return ESCAPED_BYTE.test(text);
}

/** Removes trailing slashes. The root path "/" keeps its slash. */
export function trimSlashes(path: string): string {
  let end = path.length;
  while (end > 1 && path[end - 1] === "/") end--;
  return path.slice(0, end);
}

/**
 * Decodes a text file as UTF-8, or as UTF-16 if it starts with a UTF-16
 * byte-order mark. PowerShell writes such files.
 */
export function decodeTextFile(bytes: Uint8Array): string {
  const wide =
    { 0xfffe: "utf-16le", 0xfeff: "utf-16be" }[bytes[0] << 8 | bytes[1]];
  return wide
    ? new TextDecoder(wide).decode(bytes)
    : decodeText(bytes).replace(/^\ufeff/, "");
}
