import type { Field, FieldValues } from "../schema/layout.ts";
import { maxOctal, readNumber, writeBase256, writeOctal } from "./number.ts";
import {
  decodeAscii,
  decodeText,
  encodeText,
  isLongerThan,
  writeText,
} from "./text.ts";

/** Reads and writes one field of a table. */
export interface FieldCodec<T> {
  /** Reads the value. A number field with invalid digits reads as NaN. */
  read(bytes: Uint8Array): T;
  /** Whether the field can hold the value. */
  fits(value: T): boolean;
  /** Replaces the field's bytes. Throws `does-not-fit` for a value that does not fit. */
  write(bytes: Uint8Array, value: T): void;
}

/** Options of a codec. */
export interface CodecOptions {
  /** Writes numbers that octal cannot hold in base-256, as GNU tar does. */
  base256?: boolean | undefined;
  /**
   * Decodes text in this legacy encoding, given as a `TextDecoder` label. No
   * runtime can encode to such an encoding, so only ASCII text can then be
   * written.
   */
  encoding?: string | undefined;
}

// Reading and writing are separate tables, so that a bundler can drop the unused one.
export type FieldReader<T> = Pick<FieldCodec<T>, "read">;
/** An unchecked writer: the value must fit, and the field must be all zeros. */
export type FieldWriter<T> = Omit<FieldCodec<T>, "read">;

type Make<T> = (field: Field, options: CodecOptions) => T;

const readText: Make<FieldReader<string>> = ({ offset, width }, options) => {
  const decode = textDecoder(options.encoding);
  return {
    read(bytes) {
      let length = 0;
      let allBits = 0;
      for (; length < width; length++) {
        const byte = bytes[offset + length];
        if (!byte) break;
        allBits |= byte;
      }
      return allBits < 0x80
        ? decodeAscii(bytes, offset, length)
        : decode(bytes.subarray(offset, offset + length));
    },
  };
};

/**
 * A text reader that caches its last result. User and group names usually
 * repeat from one header to the next, and comparing is faster than decoding.
 */
const readRepeatedText: Make<FieldReader<string>> = (field, options) => {
  const { read } = readText(field, options);
  let last = "";
  return {
    read(bytes) {
      if (!holdsAscii(bytes, field.offset, last)) last = read(bytes);
      return last;
    },
  };
};

/** Whether the bytes at `offset` are this ASCII text and then a NUL. */
function holdsAscii(bytes: Uint8Array, offset: number, text: string): boolean {
  for (let i = 0; i < text.length; i++) {
    const byte = bytes[offset + i];
    if (byte >= 0x80 || byte !== text.charCodeAt(i)) return false;
  }
  return bytes[offset + text.length] === 0;
}

/** For each kind of field, the function that creates its reader. */
export const READERS: {
  [K in keyof FieldValues]: Make<FieldReader<FieldValues[K]>>;
} = {
  text: readText,
  terminated: readRepeatedText,
  number: ({ offset, width }) => ({
    read: (bytes) => readNumber(bytes, offset, width),
  }),
  bytes: ({ offset, width }) => ({
    read: (block) => new Uint8Array(block.subarray(offset, offset + width)),
  }),
};

function textWriter(
  offset: number,
  room: number,
  { encoding }: CodecOptions,
): FieldWriter<string> {
  const decode = textDecoder(encoding);
  // Whether the value would be read back unchanged. With a legacy encoding,
  // that holds only for ASCII, and for escaped raw bytes that are invalid in
  // the encoding.
  const readsBack = (value: string): boolean =>
    decode === decodeText ||
    /^[\0-\x7f\udc80-\udcff]*$/u.test(value) &&
      decode(encodeText(value)) === value;
  return {
    fits: (value) =>
      !isLongerThan(value, room) && !value.includes("\0") && readsBack(value),
    write(bytes, value) {
      writeText(bytes, offset, value);
    },
  };
}

/** For each kind of field, the function that creates its writer. */
export const WRITERS: {
  [K in keyof FieldValues]: Make<FieldWriter<FieldValues[K]>>;
} = {
  text: ({ offset, width }, options) => textWriter(offset, width, options),
  terminated: ({ offset, width }, options) =>
    textWriter(offset, width - 1, options),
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

/**
 * Creates a decoder for the encoding, UTF-8 by default. Input that is invalid
 * in the encoding falls back to `decodeText`, which loses no bytes.
 */
export function textDecoder(encoding?: string): (bytes: Uint8Array) => string {
  if (encoding === undefined) return decodeText;
  const decoder = new TextDecoder(encoding, { fatal: true });
  if (decoder.encoding === "utf-8") return decodeText;
  return (bytes) => {
    try {
      return decoder.decode(bytes);
    } catch {
      return decodeText(bytes);
    }
  };
}
