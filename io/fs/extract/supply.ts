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

/** An entry that was read from the source and is yet to be extracted. */
export interface Arrival extends Provenance {
  readonly header: TarMetadata;
  /** The header before the user changed it with `entry.with()`. */
  readonly original: TarMetadata;
  /** The name by which hard links of the same source refer to this entry. */
  sourcePath: string;
  /** The size that the body must have, if that is known. */
  readonly size: number | undefined;
  /**
   * True if the user provided the content, so that it cannot be read again from
   * an archive or a directory tree.
   */
  readonly isRewritten?: boolean;
  /**
   * True if the entry is from a reader whose `integrity` digest has not been
   * verified yet.
   */
  readonly isUnverified?: boolean | undefined;
}

/** The entries of one extraction, in order. */
export interface Supply {
  /** The archive's byte stream. Its position is used to report progress. */
  readonly bytes?: ByteReader;
  /**
   * Opens a new supply of the same entries, from the start. Absent if the
   * source can be read only once.
   */
  readonly again?: (() => Promise<Supply> | Supply) | undefined;
  /**
   * Returns the next entry if it is available synchronously. If this returns
   * `undefined`, call `next`.
   */
  poll(): Arrival | undefined;
  /** The next entry, or `undefined` at the end. */
  next(): Promise<Arrival | undefined>;
  /**
   * Cancels the remaining entries. Without a `reason`, it first checks `integrity`, and
   * throws on a mismatch.
   */
  close(reason?: unknown): Promise<unknown>;
}

/** The arguments that an extraction passes when it opens its `Supply`. */
export interface Demand {
  policy: Policy;
  /** Temporary storage for bytes that cannot be extracted yet. */
  spool: Spool;
  /** Whether all headers are read once before any entry is written, as in a layer. */
  isReadTwice: boolean;
}

/** Converts an entry of a reader or of an open archive to an `Arrival`. */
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

/**
 * Validates a user's entry and converts it to an `Arrival`. If the entry is
 * invalid, cancels its body and throws.
 */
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

/**
 * Converts an `Item` (an entry that `toItem` has validated) to an `Arrival`.
 */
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
