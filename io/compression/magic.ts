// Recognises each compression by its first bytes.

import { signature } from "../../codec/identify.ts";
import { littleEndian } from "../stream/bytes.ts";

// deno-lint-ignore no-control-regex
const GZIP = /^\x1f\x8b/;
// deno-lint-ignore no-control-regex
const ZSTD = /^(\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18)/;
/**
 * .lzma has no magic bytes, so we test for a plausible header: a valid
 * properties byte, a round dictionary size, a data size that is unknown or
 * below 1 TiB, and then a zero byte.
 */
const LZMA = /^[\0-\xe0].{4}(\xff{8}|.{5}\0{3})\0/s;

/** For each compression, a test of the input's first bytes. */
export const DETECT = {
  gzip: (head: Uint8Array): boolean => GZIP.test(signature(head)),
  zstd: (head: Uint8Array): boolean => ZSTD.test(signature(head)),
  xz: (head: Uint8Array): boolean => signature(head).startsWith("\xfd7zXZ\0"),
  bzip2: (head: Uint8Array): boolean => /^BZh[1-9]/.test(signature(head)),
  lzip: (head: Uint8Array): boolean => signature(head).startsWith("LZIP"),
  lzma: (head: Uint8Array): boolean =>
    LZMA.test(signature(head)) && isRound(head.subarray(1, 5)),
};

function isRound(size: Uint8Array): boolean {
  const value = littleEndian(size);
  return value === 2 ** 32 - 1 || (value > 0 && value % 2048 === 0);
}

/** Enough bytes to recognise any compression. */
export const MAGIC_SIZE = 14;
