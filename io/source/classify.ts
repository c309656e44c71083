import { isCount } from "../../codec/number.ts";
import { isA, isBlob, isBytes } from "../stream/bytes.ts";
import type { TarContent } from "../stream/content.ts";
import type { RangeSource } from "../stream/range_source.ts";
import type { NodeFile, OpenFile } from "./ranges.ts";

/** The type of the value, for each kind of source or body. */
interface Kinds {
  "bytes": ArrayBuffer | ArrayBufferView;
  "blob": Blob;
  /**
   * A `Blob` without a real size, such as `Bun.stdin`, whose size is infinite when it
   * is a pipe.
   */
  "unsized-blob": Blob;
  "url": URL;
  "message": Response | Request;
  "deno-file": OpenFile;
  "node-file": NodeFile;
  "ranges": RangeSource;
  "stream": ReadableStream<Uint8Array> | AsyncIterable<Uint8Array>;
  "content": TarContent & {
    size?: number;
    slice?(start: number, end: number): TarContent;
  };
  "iterable": Iterable<Uint8Array>;
  "unknown": unknown;
}

type Classified = { [K in keyof Kinds]: { kind: K; value: Kinds[K] } };

/**
 * Detects which kind of source or body a user has passed. Checking the result's
 * `kind` narrows the type of its `value`.
 */
export function classify(value: unknown): Classified[keyof Kinds] {
  return { kind: kindOf(value), value } as Classified[keyof Kinds];
}

function kindOf(value: unknown): keyof Kinds {
  if (typeof value !== "object" || value === null) return "unknown";
  if (isBytes(value)) return "bytes";
  if (isBlob(value)) return isCount(value.size) ? "blob" : "unsized-blob";
  if (isA(value, "URL")) return "url";
  if ("seekSync" in value) return "deno-file";
  if ("fd" in value && "stat" in value && "read" in value) return "node-file";
  const isStream = "getReader" in value || Symbol.asyncIterator in value;
  const { read, size } = value as RangeSource;
  // A stream may also have `size` and `read`. We tell them apart by the
  // parameter count: a range source's `read` has an offset and a length.
  const takesRanges = typeof read === "function" && isCount(size);
  if (takesRanges && (!isStream || read.length > 1)) return "ranges";
  if (isStream) return "stream";
  if ("bodyUsed" in value) return "message";
  if ("readable" in value) return "content";
  return Symbol.iterator in value ? "iterable" : "unknown";
}
