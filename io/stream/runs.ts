// Inside the library, content is runs of data and holes.

import type { Extent } from "../../codec/header.ts";
import type { Borrowed } from "./bytes.ts";

/** A piece of content: data, or the length of a hole. */
export type Run = Borrowed | number;

/** How many bytes of content a run stands for. */
export function lengthOf(run: Run): number {
  return typeof run === "number" ? run : run.length;
}

/** Gives the content as runs, so that holes cost nothing. */
export const RUNS: unique symbol = Symbol("runs");

/** Gives all of the content, if that takes no waiting. */
export const READ_NOW: unique symbol = Symbol("read now");

/** Gives the archive or tree that the content came from. */
export const PARENT: unique symbol = Symbol("parent");

/** Compares an entry's header with the archive's, where that may have changed. */
export const CONFIRM: unique symbol = Symbol("confirm");

/** Whether a body is content of ours. */
export function isContent(value: unknown): value is Runs {
  return (value as Runs | undefined)?.[RUNS] !== undefined;
}

/** What the writer and the extractor ask of content of ours. */
export interface Runs {
  size: number;
  sparse?: readonly Extent[];
  [RUNS](): AsyncGenerator<Run>;
  [PARENT](): { readonly signal?: AbortSignal };
  [READ_NOW](): Borrowed | undefined;
}
