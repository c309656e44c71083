import { eitherSignal } from "../runtime/abort.ts";
import { inlet } from "../stream/inlet.ts";
import {
  cancelBody,
  claimBody,
  type TarInput,
  type WriteOptions,
} from "./input.ts";
import { writeTar } from "./write_tar.ts";

/**
 * {@link writeTar}, for `pipeThrough` or entry by entry. As with any transform
 * stream, a write settles only while something reads the other side.
 *
 * ```ts
 * import { parseTar, TarStream } from "@tartan/tar";
 * import { assertEquals } from "@std/assert";
 *
 * const tar = new TarStream();
 * const bytes = new Response(tar.readable).bytes();
 * const writer = tar.writable.getWriter();
 * await writer.write({ path: "a.txt", body: "hi" });
 * await writer.close();
 * assertEquals(parseTar(await bytes)[0].path, "a.txt");
 * ```
 */
export class TarStream {
  /** Takes entries. */
  readonly writable: WritableStream<TarInput>;
  /** Gives the bytes of the archive. */
  readonly readable: ReadableStream<Uint8Array<ArrayBuffer>>;

  /** Takes the options of {@link writeTar}. */
  constructor(options: WriteOptions = {}) {
    // An abort must get past a write that is waiting for its body.
    const aborter = new AbortController();
    const { writable, values } = inlet<TarInput>((why) => aborter.abort(why), {
      claim: claimBody,
      discard: cancelBody,
    });
    const signal = eitherSignal(aborter.signal, options.signal);
    this.writable = writable;
    this.readable = writeTar(values, { ...options, signal });
  }
}
