// The kinds of body that a user may give.

import { quote } from "../../codec/error.ts";
import { classify } from "../source/classify.ts";
import {
  type Borrowed,
  EMPTY,
  isBlob,
  isBytes,
  toBytes,
} from "../stream/bytes.ts";
import type { TarContent } from "../stream/content.ts";
import type { Sequence } from "../stream/feed.ts";
import { isContent, READ_NOW, type Run, RUNS } from "../stream/runs.ts";
import { MAX_PIECE } from "./chunker.ts";

/** The content of a file to write. */
export type TarBody =
  | string
  | Uint8Array
  | ArrayBuffer
  | Blob
  | ReadableStream<Uint8Array>
  | AsyncIterable<Uint8Array>
  | TarContent;

const ENCODER = new TextEncoder();
const SCRATCH = new Uint8Array(MAX_PIECE);

/** The bytes of a body that takes no waiting. They last until the next call. */
export function readNow(body: unknown): Borrowed | undefined {
  if (body === undefined || body === null) return EMPTY;
  if (isContent(body)) return body[READ_NOW]();
  if (typeof body !== "string") {
    return isBytes(body) ? toBytes(body) : undefined;
  }
  // Allocating costs more than encoding a short string.
  if (body.length * 3 > SCRATCH.length) return ENCODER.encode(body);
  return SCRATCH.subarray(0, ENCODER.encodeInto(body, SCRATCH).written);
}

/** The size of a body that must be waited for, if that is known without reading it. */
export function sizeOf(body: unknown): number | undefined {
  return isContent(body) || isBlob(body) ? body.size : undefined;
}

/** The runs of a body that must be waited for. */
export function runsOfBody(body: unknown, path: string): Sequence<Run> {
  if (isContent(body)) return body[RUNS]();
  const { kind, value } = classify(body);
  if (kind === "blob") return value.stream();
  if (kind === "stream") return value;
  if (kind === "content" || kind === "deno-file") {
    return runsOfBody(value.readable, path);
  }
  const why = "its body must be a string, bytes, a Blob, a stream or an entry";
  throw new TypeError(`Cannot write ${quote(path)}: ${why}`);
}
