import { createHash, type Hash } from "../../read/integrity.ts";
import type { Borrowed } from "../../stream/bytes.ts";
import type { Sink } from "../../write/sink.ts";
import type { FileSink } from "../system/file_sink.ts";

/** Hashes an archive as it is saved: the file's bytes, and the bytes before compression. */
export class Digests {
  readonly #name: string;
  #file: Hash;
  /**
   * The hash of the uncompressed bytes. Without compression it is absent, since the two
   * digests are equal.
   */
  readonly #tar: Hash | undefined;
  #size = 0;
  /**
   * Whether the writer has corrected an earlier header, which makes the running hash
   * wrong.
   */
  #isStale = false;

  constructor(name: string, isCompressed: boolean) {
    this.#name = name;
    this.#file = createHash(name, "digest");
    if (isCompressed) this.#tar = createHash(name, "digest");
  }

  /** Wraps the sink of the uncompressed bytes. */
  watchTar(sink: Sink): Sink {
    const hash = this.#tar;
    if (!hash) return sink;
    return {
      write(chunk) {
        hash.update(chunk);
        return sink.write(chunk);
      },
      end: async () => await sink.end?.(),
    };
  }

  /** Wraps the sink of the file. */
  watchFile(sink: Sink): Sink {
    const write = (chunk: Borrowed): Promise<void> | void => {
      this.#add(chunk);
      return sink.write(chunk);
    };
    if (!sink.splice) return { write };
    const splice: Sink["splice"] = (...change) => {
      this.#isStale = true;
      return sink.splice!(...change);
    };
    return { write, splice };
  }

  /**
   * Hashes the file again from the start, if the writer has rewritten a header.
   * That happens after a body of unknown size.
   */
  async correct(sink: FileSink): Promise<void> {
    if (!this.#isStale) return;
    this.#file = createHash(this.#name, "digest");
    this.#size = 0;
    await sink.copyTo({ write: (chunk) => this.#add(chunk) });
  }

  finish(): { size: number; digest: string; tarDigest: string } {
    const spell = (hash: Hash): string =>
      `${this.#name}:${hash.digest().toString("hex")}`;
    const digest = spell(this.#file);
    return {
      size: this.#size,
      digest,
      tarDigest: this.#tar ? spell(this.#tar) : digest,
    };
  }

  #add(chunk: Borrowed): void {
    this.#file.update(chunk);
    this.#size += chunk.length;
  }
}
