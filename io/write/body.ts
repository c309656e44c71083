import { isZero, padded } from "../../codec/block.ts";
import type { Outgoing } from "../../codec/fill.ts";
import type { Extent } from "../../codec/header.ts";
import { type Bytes, EMPTY, isBytes, toBytes } from "../stream/bytes.ts";
import { lengthOf, MAX_ZEROS, type Run } from "../stream/content.ts";
import { refuse } from "./input.ts";
import { CHUNK_SIZE, type Output } from "./chunker.ts";

const ENCODER = new TextEncoder();
const SCRATCH = new Uint8Array(CHUNK_SIZE - 1);

/** The bytes of a body that is in memory. Use them at once. */
export function inMemory(body: unknown): Bytes | undefined {
  if (body === undefined || body === null) return EMPTY;
  if (typeof body !== "string") {
    return isBytes(body) ? toBytes(body) : undefined;
  }
  // Allocating costs more than encoding a short string.
  if (body.length * 3 > SCRATCH.length) return ENCODER.encode(body);
  return SCRATCH.subarray(0, ENCODER.encodeInto(body, SCRATCH).written);
}

/** Writes the part of a body that its header stores, and holds it to its size. */
export class BodyWriter {
  readonly #output: Output;
  readonly #header: Outgoing;
  readonly #extents: readonly Extent[];
  #index = 0;
  #position = 0;
  #stored = 0;

  constructor(output: Output, header: Outgoing) {
    this.#output = output;
    this.#header = header;
    this.#extents = header.sparse ?? [{ offset: 0, length: header.size }];
  }

  /** Writes the start of a run, and returns the rest of it, if any. */
  write(run: Run): Run | undefined {
    const length = lengthOf(run);
    if (length === 0) return undefined;
    if (this.#position + length > this.#header.size) {
      throw mismatch(this.#header, `at least ${this.#position + length}`);
    }
    const extent: Extent | undefined = this.#extents[this.#index];
    const hole = (extent?.offset ?? Infinity) - this.#position;
    const left = extent ? hole + extent.length : 0;
    const count = Math.min(length, hole > 0 ? hole : Math.min(left, MAX_ZEROS));
    const piece = typeof run === "number" ? count : run.subarray(0, count);
    if (hole <= 0) {
      if (typeof piece === "number") this.#output.skip(piece);
      else this.#output.write(piece);
      this.#stored += count;
      if (count === left) this.#index++;
    } else if (typeof piece !== "number" && !isZero(piece)) {
      const why = "its body has data where `sparse` says there is a hole";
      throw refuse(this.#header, "size-mismatch", why);
    }
    this.#position += count;
    if (count === length) return undefined;
    return typeof run === "number" ? run - count : run.subarray(count);
  }

  /** Pads the body to a whole block. */
  end(): void {
    if (this.#position < this.#header.size) {
      throw mismatch(this.#header, this.#position);
    }
    this.#output.skip(padded(this.#stored) - this.#stored);
  }
}

/** Writes a body that is all at hand. */
export function writeWhole(
  output: Output,
  header: Outgoing,
  bytes: Bytes,
): void {
  if (bytes.length !== header.size) throw mismatch(header, bytes.length);
  if (!header.sparse && bytes.length < CHUNK_SIZE) {
    output.write(bytes);
    return output.skip(padded(bytes.length) - bytes.length);
  }
  const writer = new BodyWriter(output, header);
  for (let run: Run | undefined = bytes; run;) run = writer.write(run);
  writer.end();
}

function mismatch(header: Outgoing, found: number | string): Error {
  const why = `its size is ${header.size}, but its body has ${found} bytes`;
  return refuse(header, "size-mismatch", why);
}
