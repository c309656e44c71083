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

// Each kind comes in two halves, so that a bundle holds only the one that it uses.
export type FieldReader<T> = Pick<FieldCodec<T>, "read">;
export type FieldWriter<T> = Omit<FieldCodec<T>, "read">;

type Make<T> = (field: Field, options: CodecOptions) => T;

const readText: Make<FieldReader<string>> = ({ offset, width }, options) => {
  const decode = textDecoder(options.encoding);
  return {
    read(bytes) {
      let length = 0;
      let bits = 0;
      for (let byte; length < width && (byte = bytes[offset + length]);) {
        bits |= byte;
        length++;
      }
      return bits < 0x80
        ? decodeAscii(bytes, offset, length)
        : decode(bytes.subarray(offset, offset + length));
    },
  };
};

/** Makes the reader of a field, by its kind. */
export const READERS: {
  [K in keyof FieldValues]: Make<FieldReader<FieldValues[K]>>;
} = {
  text: readText,
  terminated: readText,
  number: ({ offset, width }) => ({
    read: (bytes) => readNumber(bytes, offset, width),
  }),
  bytes: ({ offset, width }) => ({
    read: (block) => new Uint8Array(block.subarray(offset, offset + width)),
  }),
};

function textWriter(offset: number, room: number): FieldWriter<string> {
  return {
    fits: (value) => byteLength(value) <= room && !value.includes("\0"),
    write: (bytes, value) => void writeText(bytes, offset, value),
  };
}

/** Makes the writer of a field, by its kind. */
export const WRITERS: {
  [K in keyof FieldValues]: Make<FieldWriter<FieldValues[K]>>;
} = {
  text: ({ offset, width }) => textWriter(offset, width),
  terminated: ({ offset, width }) => textWriter(offset, width - 1),
  number({ offset, width }, { base256 }) {
    const octal = maxOctal(width);
    const max = base256 ? 256 ** (width - 1) - 1 : octal;
    const min = base256 ? -max - 1 : 0;
    return {
      fits: (value) =>
        Number.isSafeInteger(value) && value >= min && value <= max,
      write(bytes, value) {
        if (value >= 0 && value <= octal) {
          writeOctal(bytes, offset, width, value);
        } else writeBase256(bytes, offset, width, value);
      },
    };
  },
  bytes: ({ offset, width }) => ({
    fits: (value) => value.length <= width,
    write: (block, value) => block.set(value, offset),
  }),
};

/** Decodes a legacy code page, or else UTF-8 without loss. */
export function textDecoder(encoding?: string): (bytes: Uint8Array) => string {
  const decoder = encoding === undefined ? null : new TextDecoder(encoding);
  if (!decoder || decoder.encoding === "utf-8") return decodeText;
  return (bytes) => decoder.decode(bytes);
}
