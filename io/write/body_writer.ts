import { isZero, padded } from "../../codec/block.ts";
import type { Outgoing } from "../../codec/fill.ts";
import type { Extent } from "../../codec/header.ts";
import { lengthOf, type Run, SMALL_BODY } from "../stream/body.ts";
import type { Chunker } from "./chunker.ts";
import { cannotWrite, hasNoBody } from "./header.ts";

/**
 * Writes a body, and checks that its size matches the header. For a sparse file
 * it writes only the data extents, and omits the holes.
 */
export class BodyWriter {
  readonly #chunker: Chunker;
  readonly #header: Outgoing;
  readonly #extents: readonly Extent[];
  #index = 0;
  #position = 0;
  #stored = 0;

  constructor(chunker: Chunker, header: Outgoing) {
    this.#chunker = chunker;
    this.#header = header;
    this.#extents = header.sparse ?? [{ offset: 0, length: header.size }];
  }

  /**
   * Writes the first part of a run (a chunk of data, or a hole). Returns the
   * unwritten rest, or `undefined` if nothing is left.
   */
  write(run: Run): Run | undefined {
    const length = lengthOf(run);
    if (length === 0) return undefined;
    if (this.#position + length > this.#header.size) {
      throw mismatch(this.#header, `at least ${this.#position + length}`);
    }
    const extent: Extent | undefined = this.#extents[this.#index];
    const hole = (extent?.offset ?? Infinity) - this.#position;
    const left = extent ? hole + extent.length : 0;
    const isFree = hole > 0 && typeof run === "number";
    const room = hole > 0 ? hole : left;
    const count = Math.min(length, room, isFree ? Infinity : SMALL_BODY);
    const piece = count === length ? run : partOf(run, 0, count);
    if (hole <= 0) {
      if (typeof piece === "number") this.#chunker.skip(piece);
      else this.#chunker.write(piece);
      this.#stored += count;
      if (count === left) this.#index++;
    } else if (typeof piece !== "number" && !isZero(piece)) {
      const why = "its body has data where `sparse` says there is a hole";
      throw cannotWrite(this.#header, "size-mismatch", why);
    }
    this.#position += count;
    return count === length ? undefined : partOf(run, count, length);
  }

  /** Pads the body to a whole block. */
  end(): void {
    if (this.#position < this.#header.size) {
      throw mismatch(this.#header, this.#position);
    }
    this.#chunker.skip(padded(this.#stored) - this.#stored);
  }
}

function partOf(run: Run, start: number, end: number): Run {
  return typeof run === "number" ? end - start : run.subarray(start, end);
}

/** The error for a body that is not of its stated size. */
export function mismatch(header: Outgoing, found: number | string): Error {
  if (header.type !== "file") return hasNoBody(header);
  const why = `its size is ${header.size}, but its body has ${found} bytes`;
  return cannotWrite(header, "size-mismatch", why);
}
