// Sources that refill their buffers, and consumers that take theirs away.

import { join } from "./archives.ts";

/** Gives bytes through a ring of buffers, each spoilt as soon as the next is asked for. */
export async function* refilling(bytes: Uint8Array, size: number, ring = 1) {
  const buffers = Array.from({ length: ring }, () => new Uint8Array(size));
  for (let at = 0, turn = 0; at < bytes.length; at += size) {
    const [part, buffer] = [
      bytes.subarray(at, at + size),
      buffers[turn++ % ring],
    ];
    buffer.set(part);
    yield buffer.subarray(0, part.length);
    buffer.fill(0xee);
  }
}

/** Ranges that all come in one buffer. */
export function refillingRanges(bytes: Uint8Array, size: number) {
  const buffer = new Uint8Array(size);
  const read = (at: number, length: number) => {
    const part = bytes.subarray(at, at + Math.min(length, size));
    buffer.fill(0xee).set(part);
    return Promise.resolve(buffer.subarray(0, part.length));
  };
  return { size: bytes.length, read };
}

/** Reads a stream, and transfers the buffer of each chunk. */
export async function transferring(stream: AsyncIterable<Uint8Array>) {
  const parts = [];
  for await (const chunk of stream) {
    parts.push(
      structuredClone(chunk, { transfer: [chunk.buffer as ArrayBuffer] }),
    );
  }
  return join(...parts);
}
