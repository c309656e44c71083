// Data to compress, and ways to run a decoder by itself.

import { assert } from "@std/assert";
import { Buffer } from "node:buffer";
import process from "node:process";
import zlib from "node:zlib";
import * as compressions from "../../../io/compression/mod.ts";
import type { Compression } from "../../../mod.ts";
import { join, noise, utf8 } from "../../support/archives.ts";
import { sh } from "../../support/system.ts";

export const PLUGINS = Object.values(compressions);
export const SUFFIXES = ["gz", "zst", "xz", "bz2", "lzma", "lz"];

export const gzipped = (bytes: Uint8Array, level = 6) =>
  join(zlib.gzipSync(bytes, { level }));

export async function compress(line: string, input: Uint8Array) {
  return (await sh(line, { input })).bytes;
}

/** Made-up words, the early ones far more common. */
export function text(length: number) {
  const letters = noise(9000).map((byte) => 97 + byte % 26);
  const words = Array.from(
    { length: 1000 },
    (_, i) =>
      String.fromCharCode(...letters.subarray(9 * i, 9 * i + 2 + i % 8)),
  );
  const picks = [...noise(length >> 1, 2)].map((byte, i) =>
    words[byte * (i % 997) >> 8]
  );
  return utf8(picks.join(" ")).slice(0, length);
}

/** Machine code, from the middle of this Deno. */
export function binary(length: number) {
  using file = Deno.openSync(Deno.execPath());
  file.seekSync(Math.floor(file.statSync().size * 0.6), Deno.SeekMode.Start);
  const bytes = new Uint8Array(length);
  file.readSync(bytes);
  return bytes;
}

/** Noise in which the branch instructions of every processor are common. */
export function branches(length: number) {
  const opcodes = [
    0,
    0,
    0xff,
    0xff,
    0xe8,
    0xe9,
    0xeb,
    0x48,
    1,
    0xf0,
    0xf8,
    0x40,
    0x7f,
    0x94,
    0x90,
    0x16,
    0x50,
  ];
  const other = noise(length, 4);
  return noise(length, 3).map((byte, i) => opcodes[byte % 23] ?? other[i]);
}

/** Gives chunks in one buffer that it refills, as a file's reader may. */
export async function* refilled(bytes: Uint8Array, size: number) {
  const buffer = new Uint8Array(Math.min(size, bytes.length));
  for (let at = 0; at < bytes.length; at += size) {
    const part = bytes.subarray(at, at + size);
    buffer.set(part);
    yield buffer.subarray(0, part.length);
  }
}

/** What the plug-in that detects `bytes` makes of them, in chunks of `size`. */
export async function decode(bytes: Uint8Array, size = Infinity) {
  const plugin: Compression = PLUGINS.find((it) => it.detect(bytes))!;
  const chunks = await Array.fromAsync(
    plugin.decompress(refilled(bytes, size)),
  );
  assert(chunks.every(({ length }) => length <= 2 ** 20));
  return Buffer.concat(chunks);
}

/** `assertEquals` is too slow for megabytes. */
export function assertSame(
  actual: Uint8Array,
  expected: Uint8Array,
  what = "",
) {
  assert(Buffer.compare(actual, expected) === 0, `The bytes differ: ${what}`);
}

/** Runs as in a browser, which has no `node:zlib` and no `node:crypto`. */
export async function withoutNode<T>(body: () => Promise<T>) {
  const { getBuiltinModule } = process;
  Reflect.set(process, "getBuiltinModule", undefined);
  try {
    return await body();
  } finally {
    process.getBuiltinModule = getBuiltinModule;
  }
}
