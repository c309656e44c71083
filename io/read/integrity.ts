// Checks a source against a Subresource Integrity string, or `sha256:HEX`.

import { quote, TarError } from "../../codec/error.ts";
import { findBuiltin, probe } from "../runtime/host.ts";
import type { Input } from "../source/input.ts";
import { ByteReader } from "../stream/byte_reader.ts";
import type { Borrowed } from "../stream/bytes.ts";

/** The size in bytes of each hash's digest, the strongest hash first. */
const DIGEST_SIZES = { sha512: 64, sha384: 48, sha256: 32 };

/** A hash of `node:crypto`. */
export interface Hash {
  update(bytes: Uint8Array): void;
  digest(): { toString(encoding: "hex" | "base64"): string };
}

/**
 * Creates a hash. `option` is the name of the user's option that needs the
 * hash. It appears in the error if the runtime has no `node:crypto`.
 */
export function createHash(name: string, option: string): Hash {
  const crypto = findBuiltin<{ createHash(name: string): Hash }>("crypto");
  const hash = probe(() => crypto?.createHash(name));
  if (hash) return hash;
  const message = `Cannot check ${option}: this runtime has no node:crypto`;
  throw new TarError("unsupported", message);
}

/**
 * The error for a source whose digest does not match the `integrity` option.
 */
export class Mismatch extends TarError {}

/** One acceptable digest of the source. */
interface Digest {
  hash: string;
  encoding: "hex" | "base64";
  /** Lower-case hex, or standard base 64 without its padding. */
  value: string;
}

function parseDigest(word: string): Digest | undefined {
  const match = /^(sha\d+)([-:])([^=?]*)/i.exec(word);
  if (!match) return undefined;
  const [, hash, separator, text] = match;
  return {
    hash: hash.toLowerCase(),
    encoding: separator === ":" ? "hex" : "base64",
    value: separator === ":"
      ? text.toLowerCase()
      : text.replaceAll("-", "+").replaceAll("_", "/"),
  };
}

function isWellFormed({ encoding, value }: Digest, size: number): boolean {
  return encoding === "hex"
    ? value.length === 2 * size && /^[\da-f]+$/.test(value)
    : value.length === Math.ceil(size * 4 / 3) && /^[a-z\d+/]+$/i.test(value);
}

/** Parses `integrity`. As the standard says, only the strongest hash's digests count. */
export function parseIntegrity(text: string): Digest[] {
  const all = String(text).split(/\s+/).flatMap((word) =>
    parseDigest(word) ?? []
  );
  for (const [hash, size] of Object.entries(DIGEST_SIZES)) {
    const digests = all.filter((digest) => digest.hash === hash);
    if (digests.length === 0) continue;
    if (digests.every((digest) => isWellFormed(digest, size))) return digests;
    break;
  }
  // The standard accepts any content if the string cannot be parsed. We throw instead.
  const wanted = "sha256-, sha384- or sha512- and base 64, or sha256:HEX";
  throw new TypeError(
    `Cannot use the integrity ${quote(String(text))}: it must be ${wanted}`,
  );
}

/**
 * Wraps an input so that its bytes are hashed as they are read. After the last
 * byte, the read throws a {@link Mismatch} if the digest is wrong.
 */
export function withIntegrity(input: Input, integrity?: string): Input {
  if (integrity === undefined) return input;
  const digests = parseIntegrity(integrity);
  const hash = createHash(digests[0].hash, "integrity");
  const source = input.bytes;
  async function* hashed(): AsyncGenerator<Borrowed> {
    for await (const chunk of source) {
      hash.update(chunk);
      yield chunk;
    }
    checkDigest(hash, digests);
  }
  const bytes = new ByteReader(hashed(), {
    // This is a getter, since the size of some sources is known only after
    // their first read.
    get size(): number | undefined {
      return source.supply.size;
    },
    tail: "require",
    close: (reason) => source.close(reason),
  });
  return { bytes, hasVerifiedEnd: true, release: input.release };
}

function checkDigest(hash: Hash, digests: Digest[]): void {
  const actual = hash.digest();
  const matches = ({ encoding, value }: Digest): boolean =>
    actual.toString(encoding).replace(/=+$/, "") === value;
  if (digests.some(matches)) return;
  const [{ hash: name, encoding }] = digests;
  const found = name + (encoding === "hex" ? ":" : "-") +
    actual.toString(encoding);
  throw new Mismatch(
    "bad-checksum",
    `Cannot trust the archive: its integrity is ${found}, and not the one given`,
  );
}
