// The source of an extraction's entries: an archive's bytes, or a user's iterable. The
// rest of the extraction treats both alike.

import type { TarMetadata } from "../../../codec/header.ts";
import { exactTime } from "../../../codec/time.ts";
import { closingOnError } from "../../runtime/abort.ts";
import type { ByteReader } from "../../stream/byte_reader.ts";
import { Content } from "../../stream/content.ts";
import type { Lineage, TarInput } from "../../stream/tar_input.ts";
import { checkFields, hasNoBody } from "../../write/header.ts";
import { type Item, type Provenance, toItem } from "../../write/item.ts";
import type { Policy } from "./policy.ts";
import type { Spool } from "./spool.ts";

/** An entry on its way to the disk. */
export interface Arrival extends Provenance {
  readonly header: TarMetadata;
  /** The header before `with` changed it. */
  readonly original: TarMetadata;
  /** The name by which hard links of the same source refer to this entry. */
  sourcePath: string;
  /** The size that the body must have, if that is known. */
  readonly size: number | undefined;
  /**
   * Whether the content is the user's own, and so cannot be read again from an archive
   * or a tree.
   */
  readonly isRewritten?: boolean;
  /** Whether it comes from a reader whose `integrity` has not been checked yet. */
  readonly isUnverified?: boolean | undefined;
}

/** The entries of one extraction, in order. */
export interface Supply {
  /** The archive's bytes, for progress. */
  readonly bytes?: ByteReader;
  /** Gives the same entries again, if the source allows that. */
  readonly again?: (() => Promise<Supply> | Supply) | undefined;
  /** The next entry, if that takes no waiting. Otherwise call `next`. */
  poll(): Arrival | undefined;
  /** The next entry, or `undefined` at the end. */
  next(): Promise<Arrival | undefined>;
  /**
   * Cancels the remaining entries. Without a `reason`, it first checks `integrity`, and
   * throws on a mismatch.
   */
  close(reason?: unknown): Promise<unknown>;
}

/** What an extraction tells its supply when it opens it. */
export interface Demand {
  policy: Policy;
  /** Temporary storage for bytes that cannot be extracted yet. */
  spool: Spool;
  /** Whether all headers are read once before any entry is written, as in a layer. */
  isReadTwice: boolean;
}

/** The arrival for an entry of a reader or of an open archive. */
export function arrivalOfEntry(entry: TarMetadata & Content): Arrival {
  const body = Content.open(entry);
  return {
    header: entry,
    original: entry,
    sourcePath: entry.path,
    body,
    size: entry.size,
    inode: undefined,
    source: entry,
  };
}

/** Checks a user's entry, and copies it. If it is refused, its content is cancelled. */
export function toArrival(input: TarInput & Lineage): Arrival {
  const read = input?.original ?? input;
  const isUnverified = read instanceof Content &&
    Content.open(read).isUnverified;
  if (input instanceof Content) {
    return { ...arrivalOfEntry(input as TarMetadata & Content), isUnverified };
  }
  const item = toItem(input);
  const arrival = closingOnError(
    { close: (why) => item.body.cancel(why) },
    () => arrivalOfItem(item),
  );
  return {
    ...arrival,
    original: input.original ?? arrival.header,
    isUnverified: isUnverified || item.body.isUnverified,
  };
}

/** The arrival for an entry that the writer's checks have passed. */
export function arrivalOfItem(item: Item): Arrival {
  const { header: fields, body, statedSize, sourcePath } = item;
  const { inode, source, offset, changes, isReplaced } = item;
  if (fields.type !== "file" && body.size) throw hasNoBody(fields);
  const size = fields.type === "file" ? statedSize ?? body.size : 0;
  checkFields({ ...fields, size: size ?? 0, sparse: undefined });
  const mtimeNs = exactTime(fields.mtime, fields.mtimeNs);
  const header = { ...fields, size: size ?? 0, mtimeNs };
  const isRewritten = fields.type === "file" &&
    (isReplaced || !source && !body.disk);
  return {
    header,
    original: header,
    sourcePath,
    body,
    size,
    isRewritten,
    inode,
    source,
    offset,
    changes,
    isReplaced,
  };
}
