import type { Field, FieldValues } from "../schema/layout.ts";
import { maxOctal, readNumber, writeBase256, writeOctal } from "./number.ts";
import { byteLength, decodeAscii, decodeText, writeText } from "./text.ts";

/** Reads and writes one field of a table. */
export interface FieldCodec<T> {
  /** Reads the value. A number that is not one reads as NaN. */
  read(bytes: Uint8Array): T;
  /** Whether the field can hold the value. */
  fits(value: T): boolean;
  /** Writes a value that fits into a field that is still zero. */
  write(bytes: Uint8Array, value: T): void;
}

/** How a codec spells its values. */
export interface CodecOptions {
  /** Writes numbers that octal cannot hold in base-256, as GNU tar does. */
  base256?: boolean;
  /** Reads text in this code page, named as for `TextDecoder`. */
  encoding?: string;
}

type Kind<T> = (field: Field, options: CodecOptions) => FieldCodec<T>;

const text = (spare: number): Kind<string> => ({ offset, width }, options) => {
  const decode = textDecoder(options.encoding);
  return {
    read(bytes) {
      let length = 0;
      let bits = 0;
      for (
        let byte;
        length < width && (byte = bytes[offset + length]);
        length++
      ) bits |= byte;
      return bits < 0x80
        ? decodeAscii(bytes, offset, length)
        : decode(bytes.subarray(offset, offset + length));
    },
    fits: (value) =>
      byteLength(value) <= width - spare && !value.includes("\0"),
    write: (bytes, value) => void writeText(bytes, offset, value),
  };
};

const number: Kind<number> = ({ offset, width }, { base256 }) => {
  const octal = maxOctal(width);
  const max = base256 ? 256 ** (width - 1) - 1 : octal;
  const min = base256 ? -max - 1 : 0;
  return {
    read: (bytes) => readNumber(bytes, offset, width),
    fits: (value) =>
      Number.isSafeInteger(value) && value >= min && value <= max,
    write(bytes, value) {
      if (value >= 0 && value <= octal) writeOctal(bytes, offset, width, value);
      else writeBase256(bytes, offset, width, value);
    },
  };
};

const bytes: Kind<Uint8Array> = ({ offset, width }) => ({
  read: (block) => new Uint8Array(block.subarray(offset, offset + width)),
  fits: (value) => value.length <= width,
  write: (block, value) => block.set(value, offset),
});

/** Makes the codec of a field, by its kind. */
export const KINDS: { [K in keyof FieldValues]: Kind<FieldValues[K]> } = {
  text: text(0),
  terminated: text(1),
  number,
  bytes,
};

/** Decodes a legacy code page, or else UTF-8 without loss. */
export function textDecoder(encoding?: string): (bytes: Uint8Array) => string {
  const decoder = encoding === undefined ? null : new TextDecoder(encoding);
  if (!decoder || decoder.encoding === "utf-8") return decodeText;
  return (bytes) => decoder.decode(bytes);
}
