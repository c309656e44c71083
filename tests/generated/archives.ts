// Mutates the fixtures, repairs their checksums, and reads the result. Each case
// must end in a TarError or in entries; the three readers must agree on which,
// and whatever was read must be written and read again unchanged.

import { gzipSync } from "node:zlib";
import { assertEquals } from "@std/assert";
import { END_MARKER_SIZE, isHeader, padded, seal } from "../../codec/block.ts";
import {
  buildTar,
  openTar,
  type ParsedEntry,
  type ParseOptions,
  parseTar,
  readTar,
  TarError,
} from "../../mod.ts";
import { BLOCK_SIZE, GNU, STAR, TYPE_FLAGS } from "../../schema/mod.ts";
import type { Random } from "./random.ts";

type Bytes = Uint8Array<ArrayBuffer>;

const DIRECTORY = new URL("../../fixtures/", import.meta.url);
const FIXTURES = [...Deno.readDirSync(DIRECTORY)].map(({ name }) => name)
  .filter((name) => name.endsWith(".tar")).sort()
  .map((name) => Deno.readFileSync(new URL(name, DIRECTORY)))
  // Without the padding after the end marker, where a mutation would be wasted.
  .map((bytes) =>
    bytes.subarray(
      0,
      padded(bytes.findLastIndex(Boolean) + 1) + END_MARKER_SIZE,
    )
  );
const FIELDS = [...Object.values(GNU), ...Object.values(STAR)];
// deno-fmt-ignore
const TOKENS = [
  "0", "1", "-1", "9", "77777777777", "9007199254740993", "1e9", "00000001000", "\x80", "\xff".repeat(12),
  "\0", " ", "\n", "=", ",", ".", "/", "../", "ustar\0", "ustar  \0", "tar\0", "9 size=1\n", "8 path=\n",
  "22 GNU.sparse.major=1\n", "22 GNU.sparse.map=0,1\n", "12 uid=-999\n", ...Object.values(TYPE_FLAGS),
];

function mutate(random: Random): Bytes {
  const pick = <T>(all: readonly T[]): T => all[random(all.length)];
  const blockOf = (all: Bytes): Bytes => {
    const start = random(all.length / BLOCK_SIZE - 2) * BLOCK_SIZE;
    return all.subarray(start, start + BLOCK_SIZE);
  };
  const bytes = pick(FIXTURES).slice();
  for (let count = 1 + random(4); count > 0; count--) {
    const block = blockOf(bytes);
    const kind = random(8);
    const wasHeader = isHeader(block);
    const at = wasHeader && kind < 6
      ? pick(FIELDS).offset
      : random(wasHeader ? BLOCK_SIZE : 160);
    if (kind === 0) {
      block.set(blockOf(pick(FIXTURES)));
      continue;
    }
    if (kind % 2) {
      block[Math.min(at + random(12), BLOCK_SIZE - 1)] = random(2)
        ? random(256)
        : 48 + random(10);
    } else {block.set(
        [...pick(TOKENS)].map((c) => c.charCodeAt(0)).slice(0, BLOCK_SIZE - at),
        at,
      );}
    if (wasHeader && random(20) > 0) seal(block);
  }
  return random(10) ? bytes : bytes.subarray(0, random(bytes.length));
}

/** The entries, or the code of the TarError. Anything else is a fault. */
async function outcome(
  read: () => Promise<object[]> | object[],
): Promise<object[] | string> {
  try {
    return await read();
  } catch (error) {
    if (error instanceof TarError) return error.code;
    throw error;
  }
}

async function gather(
  entries:
    | AsyncIterable<{ bytes(): Promise<Bytes> }>
    | Iterable<{ bytes(): Promise<Bytes> }>,
): Promise<object[]> {
  const all: object[] = [];
  for await (const entry of entries) {
    all.push({ ...entry, body: await entry.bytes() });
  }
  return all;
}

/** Bytes in chunks of one size. */
export async function* chunks(
  bytes: Bytes,
  size: number,
): AsyncGenerator<Bytes> {
  for (let at = 0; at < bytes.length; at += size) {
    yield bytes.subarray(at, at + size);
  }
}

/** Runs one case, and names its outcome. */
export async function archiveCase(random: Random): Promise<string> {
  const bytes = mutate(random);
  const isGzipped = random(20) === 0;
  const options: ParseOptions = {
    ignoreZeros: [true, false][random(8)],
    // A gzip that ends properly excuses a missing marker.
    requireEndMarker: isGzipped || random(2) ? false : undefined,
    limits: { totalSize: 2 ** 18 },
  };
  const parsed = await outcome(() => parseTar(bytes, options));
  const source = isGzipped ? new Uint8Array(gzipSync(bytes)) : bytes;
  const other = random(2)
    ? await outcome(() =>
      gather(readTar(chunks(source, 100 + random(3000)), options))
    )
    : await outcome(async () => gather(await openTar(bytes, options)));
  assertEquals(other, parsed);
  if (typeof parsed === "string") return parsed;

  // The extents are widened to blocks, and the rest is how it was stored.
  const values = (entries: ParsedEntry[]): object[] =>
    entries.map((
      { format: _f, offset: _o, dataOffset: _d, pax: _p, sparse: _s, ...rest },
    ) => ({
      devMajor: 0,
      devMinor: 0,
      ...rest,
    }));
  const entries = parsed as ParsedEntry[];
  // Other tars would cut these at a NUL, so the writer refuses them.
  const textOf = (it: ParsedEntry): string =>
    [it.linkPath, it.uname, it.gname, ...it.pax?.keys() ?? []].join();
  if (entries.some((it) => textOf(it).includes("\0"))) return "has a NUL";
  const again = parseTar(
    buildTar(entries, { format: "pax", allowUnsafePaths: true }),
  );
  assertEquals(values(again), values(entries));
  return "entries";
}
