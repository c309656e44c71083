// Feeds an archive's headers to the decoder, from a source or from memory.

import type { Decoder, Member } from "../../codec/decoder.ts";
import { truncated } from "../../codec/error.ts";
import type { Tail } from "../../codec/tail.ts";
import type { ByteReader } from "../stream/byte_reader.ts";
import type { Borrowed } from "../stream/bytes.ts";

/** Options of a scan. */
export interface ScanOptions {
  /**
   * Whether each entry's content follows its headers in the input. It is
   * `false` for an index, which stores only the headers.
   */
  hasBodies?: boolean | undefined;
  /** The archive's size, for an input that does not report its own size. */
  size?: number | undefined;
  /** Called with all bytes that the decoder is given. */
  onRead?(bytes: Borrowed): void;
}

/**
 * Returns the next member if its headers are already buffered, and otherwise
 * `undefined`. This synchronous path exists because a promise would double the
 * cost of each entry.
 */
export function nextBuffered<H extends object>(
  input: ByteReader,
  decoder: Decoder<H>,
  options?: ScanOptions,
): Member<H> | undefined {
  while (decoder.wanted > 0) {
    const hasBodies = options?.hasBodies ?? true;
    const gap = hasBodies ? decoder.position - input.position : 0;
    if (gap + decoder.wanted > input.buffered) return undefined;
    input.advance(gap);
    const bytes = input.take(decoder.wanted);
    options?.onRead?.(bytes);
    const member = decoder.push(bytes, decoder.position);
    if (member) return member;
  }
}

/** The next member, or nothing at the archive's end. */
export async function nextMember<H extends object>(
  input: ByteReader,
  decoder: Decoder<H>,
  { hasBodies = true, size = Infinity, onRead }: ScanOptions = {},
): Promise<Member<H> | undefined> {
  while (decoder.wanted > 0) {
    if (hasBodies) await input.skipTo(decoder.position);
    const at = hasBodies ? input.position : Math.min(decoder.position, size);
    const bytes = await input.read(decoder.wanted);
    onRead?.(bytes);
    const member = decoder.push(bytes, at);
    if (member) return member;
  }
}

/**
 * Passes the bytes after the end marker to `tail`, which checks them. Does
 * nothing if `tail` is `undefined`.
 */
export async function readTail(
  input: ByteReader,
  tail: Tail | undefined,
): Promise<void> {
  while (tail && tail.wanted > 0) {
    const bytes = await input.some(tail.wanted);
    if (bytes.length === 0) return;
    tail.push(bytes);
  }
}

/** Calls `visit` with each member, up to the end marker. */
export async function scan(
  input: ByteReader,
  decoder: Decoder,
  options: ScanOptions,
  visit?: (member: Member) => Promise<void> | void,
): Promise<void> {
  const size = options.size ?? input.supply.size ?? Infinity;
  for (;;) {
    const member = nextBuffered(input, decoder, options) ??
      await nextMember(input, decoder, options);
    if (!member) return;
    if (decoder.end > size) throw truncated(size, member.header.path);
    const waiting = visit?.(member);
    if (waiting) await waiting;
  }
}

/**
 * Like {@link scan}, for bytes in memory. `trailing`, if set, is thrown when
 * the decoder reads past the end of `bytes`. The second argument of `visit` is
 * the offset in `bytes` where the member's headers end.
 */
export function decodeBytes<H extends object>(
  bytes: Borrowed,
  decoder: Decoder<H>,
  { hasBodies = true, trailing }: ScanOptions & {
    trailing?: Error | undefined;
  },
  visit: (member: Member<H>, end: number) => void,
): void {
  for (let at = 0; decoder.wanted > 0 && (hasBodies || at < bytes.length);) {
    if (hasBodies) at = Math.min(decoder.position, bytes.length);
    if (trailing && at + decoder.wanted > bytes.length) throw trailing;
    const offset = hasBodies ? at : decoder.position;
    const read = bytes.subarray(at, at + decoder.wanted);
    at += decoder.wanted;
    const member = decoder.push(read, offset);
    if (member) visit(member, at);
  }
}
