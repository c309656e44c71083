import { quote, TarError } from "../../codec/error.ts";
import { findBuiltin } from "../runtime/host.ts";
import { ByteReader } from "../stream/byte_reader.ts";
import type { Borrowed } from "../stream/bytes.ts";

/** Each hash and the length of its digest in base 64, the strongest first. */
const HASHES = { sha512: 86, sha384: 64, sha256: 43 };

/** The part of `node:crypto` that Tartan uses. */
interface Crypto {
  createHash?(name: string): {
    update(bytes: Uint8Array): void;
    digest(): { toString(encoding: string): string };
  };
}

/** The source is not the one that `integrity` names. */
export class Mismatch extends TarError {}

/** Passes a source's bytes on, and ends in a {@link Mismatch} if they are others. */
export type Check = (source: ByteReader) => ByteReader;

/**
 * The check for a Subresource Integrity string, or for `sha256:HEX`. As the
 * standard says, any digest of the strongest hash may match.
 */
export function integrityCheck(text: string | undefined): Check {
  if (text === undefined) return (source) => source;
  const of = (name: string): string[] =>
    String(text).match(new RegExp(`(?<=(^|\\s)${name})[-:][^\\s=?]*`, "gi")) ??
      [];
  const [name, length = 0] =
    Object.entries(HASHES).find(([name]) => of(name).length > 0) ?? [];
  const isValid = new RegExp(
    `^(-[\\w+/-]{${length}}|:[\\da-f]{${+name?.slice(3)! / 4}})$`,
    "i",
  );
  // The standard lets a string that it cannot read pass, and that would be a lie.
  if (!name || !of(name).every((digest) => isValid.test(digest))) {
    const wanted = "sha256-, sha384- or sha512- and base 64, or sha256:HEX";
    throw new TypeError(
      `Cannot use the integrity ${quote(String(text))}: it must be ${wanted}`,
    );
  }
  const hash = findBuiltin<Crypto>("crypto")?.createHash?.(name);
  if (!hash) {
    const message = "Cannot check integrity: this runtime has no node:crypto";
    throw new TarError("unsupported", message);
  }
  async function* hashed(source: ByteReader): AsyncGenerator<Borrowed> {
    for await (const chunk of source) {
      hash!.update(chunk);
      yield chunk;
    }
    const digest = hash!.digest();
    const spell = (given: string): string =>
      given[0] + digest.toString(given[0] === ":" ? "hex" : "base64");
    const matches = (given: string): boolean =>
      spell(given).replace(/=+$/, "") ===
        (given[0] === ":"
          ? given.toLowerCase()
          : given.replace(/(?!^)-/g, "+").replaceAll("_", "/"));
    if (of(name!).some(matches)) return;
    const found = name + spell(of(name!)[0]);
    throw new Mismatch(
      "bad-checksum",
      `Cannot trust the archive: its integrity is ${found}, and not the one given`,
    );
  }
  return (source) =>
    new ByteReader(hashed(source), {
      // Some sources learn it with their first read.
      get size(): number | undefined {
        return source.supply.size;
      },
      ownership: "borrowed",
      tail: "require",
      close: (reason) => source.close(reason),
    });
}
