import type * as Crypto from "node:crypto";
import { quote, TarError } from "../../../codec/error.ts";
import { ByteReader } from "../../stream/byte_reader.ts";
import type { Borrowed } from "../../stream/bytes.ts";
import { onAbort } from "../../stream/feed.ts";
import { after } from "../../stream/time_slice.ts";
import { builtin } from "../runtime.ts";

/** Each hash and the length of its digest in base 64, the strongest first. */
const HASHES = { sha512: 86, sha384: 64, sha256: 43 };

/** How long to read on after damage, to learn if the source is the wrong one. */
const SEARCH_MS = 2000;
const SYMPTOMS = ["not-tar", "bad-checksum", "bad-header", "compression"];

/** Checks a source against a Subresource Integrity string. */
export class Integrity {
  readonly #name: string;
  readonly #digests: string[];
  readonly #hash: Crypto.Hash;
  #isDone = false;
  #mismatch: TarError | undefined;

  /** As the standard says, any digest of the strongest hash may match. */
  constructor(text: string) {
    const tokens = String(text).trim().split(/\s+/);
    const of = (name: string): string[] =>
      tokens.filter((token) => token.toLowerCase().startsWith(`${name}-`));
    const [name, length] =
      Object.entries(HASHES).find(([name]) => of(name).length > 0) ?? [];
    this.#digests = of(name!).map((token) =>
      token.slice(name!.length + 1).replace(/=*(\?.*)?$/, "")
        .replaceAll("-", "+").replaceAll("_", "/")
    );
    // The standard lets a string that it cannot read pass, and that would be a lie.
    if (!name || this.#digests.some((digest) => digest.length !== length)) {
      const wanted =
        "sha256-, sha384- or sha512- and then the digest in base 64";
      throw new TypeError(
        `Cannot use the integrity ${quote(String(text))}: it must be ${wanted}`,
      );
    }
    this.#name = name;
    this.#hash = builtin<typeof Crypto>("crypto").createHash(name);
  }

  /** The same bytes, all of which must be read, and which end in a mismatch's error. */
  watch(source: ByteReader): ByteReader {
    return new ByteReader(this.#hashed(source), {
      // Some sources learn it with their first read.
      get size(): number | undefined {
        return source.supply.size;
      },
      ownership: "borrowed",
      tail: "require",
    });
  }

  /** A wrong source often shows first as damage. This gives the mismatch instead. */
  async explain(
    error: unknown,
    source: ByteReader,
    signal?: AbortSignal,
  ): Promise<unknown> {
    const isSymptom = error instanceof TarError &&
      SYMPTOMS.includes(error.code);
    if (!isSymptom || source.isWaiting || this.#isDone) return error;
    const cancel = after(SEARCH_MS, () => source.close(error));
    const stopListening = onAbort(signal, (why) => source.close(why));
    try {
      for await (const _ of this.#hashed(source));
    } catch {
      // Only a mismatch says more than the first error does.
    }
    cancel();
    stopListening();
    if (signal?.aborted) return signal.reason;
    if (!this.#mismatch) return error;
    const message = `${this.#mismatch.message}. ${error.message}`;
    return new TarError("bad-checksum", message, { cause: error });
  }

  async *#hashed(source: ByteReader): AsyncGenerator<Borrowed> {
    for await (const chunk of source) {
      this.#hash.update(chunk);
      yield chunk;
    }
    this.#isDone = true;
    const found = this.#hash.digest("base64");
    if (this.#digests.includes(found.replace(/=+$/, ""))) return;
    throw this.#mismatch = new TarError(
      "bad-checksum",
      `Cannot trust the archive: its integrity is ${this.#name}-${found}, and not the one given`,
    );
  }
}
