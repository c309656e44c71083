// Limits apply before the work that they are meant to prevent. These tests count
// that work, or put damage where only too much of it would reach.

import { assert, assertEquals } from "@std/assert";
import { Buffer } from "node:buffer";
import process from "node:process";
import zlib from "node:zlib";
import { buildTar, type Limits, parseTar } from "../../../mod.ts";
import {
  END,
  fails,
  join,
  member,
  noise,
  stalling,
  texts,
} from "../../support/archives.ts";
import { HAS_ZSTD } from "../../support/system.ts";

const MIB = 2 ** 20;
const ENTRIES = [{ path: "a", body: "one" }, { path: "b", body: "three" }];
const TAR = buildTar(ENTRIES);

type Compress = (bytes: Uint8Array) => Uint8Array;
const gzip: Compress = (bytes) => join(zlib.gzipSync(bytes));
const zstd: Compress = (bytes) =>
  join(Reflect.get(zlib, "zstdCompressSync")(bytes));
const COMPRESSIONS = Object.entries(HAS_ZSTD ? { gzip, zstd } : { gzip });

const repeat = (bytes: Uint8Array, count: number) =>
  join(Buffer.alloc(bytes.length * count, bytes));

const parsed = (bytes: Uint8Array, limits?: Limits) =>
  parseTar(bytes, { limits })
    .map(({ path, body }) => `${path}: ${new TextDecoder().decode(body)}`);

for (const [name, compress] of COMPRESSIONS) {
  Deno.test(`parseTar takes ${name} at each limit alone, and not over it`, async () => {
    const bytes = compress(TAR);
    const exact = { entries: 2, entrySize: 5, totalSize: 8 };
    for (const [limit, value] of Object.entries(exact)) {
      assertEquals(parsed(bytes, { [limit]: value }), ["a: one", "b: three"]);
      const over = () => parsed(bytes, { [limit]: value - 1 });
      await fails(over, "limit", `limits.${limit},`);
    }
  });

  Deno.test(`parseTar stops a ${name} bomb early, under each limit alone`, async () => {
    const size = 64 * MIB;
    const start = join(member({ name: "a" }), member({ name: "bomb", size }));
    const zeros = repeat(compress(new Uint8Array(4 * MIB)), 16);
    // Only a reader that inflates all of the bomb meets the cut in the last frame.
    const bomb = join(compress(start), zeros, compress(END).subarray(0, -2));
    await fails(() => parseTar(bomb), "truncated");
    const limits = { entries: 1, entrySize: MIB, totalSize: MIB };
    for (const [limit, value] of Object.entries(limits)) {
      const parse = () => parsed(bomb, { [limit]: value });
      await fails(parse, "limit", `limits.${limit},`);
    }
  });

  Deno.test(`parseTar takes ${name} that inflates a lot within its limits`, () => {
    const size = 20 * MIB;
    const zeros = repeat(compress(new Uint8Array(4 * MIB)), 5);
    const start = compress(member({ name: "zeros", size }));
    const bytes = join(start, zeros, compress(TAR));
    const entries = parseTar(bytes, {
      limits: { entries: 3, entrySize: size },
    });
    assertEquals(entries.map(({ body }) => body.length), [size, 3, 5]);
  });

  Deno.test(`a megabyte of empty ${name} frames changes nothing`, async () => {
    const frame = compress(new Uint8Array());
    const [head, rest] = [TAR.subarray(0, 514), TAR.subarray(514)];
    const paddedBy = (size: number) => {
      const empty = repeat(frame, Math.ceil(size / 3 / frame.length));
      return join(empty, compress(head), empty, compress(rest), empty);
    };
    assertEquals(await texts(paddedBy(MIB)), ["a: one", "b: three"]);
    assertEquals(parsed(paddedBy(MIB / 32)), ["a: one", "b: three"]);
  });
}

Deno.test("parseTar takes no large buffer for each empty gzip member", () => {
  const { getBuiltinModule } = process;
  const bytes = join(repeat(gzip(new Uint8Array()), 1000), gzip(TAR));
  let allocated = 0;
  const inflateRawSync: typeof zlib.inflateRawSync = (input, options) => {
    allocated += options!.chunkSize!;
    return zlib.inflateRawSync(input, options);
  };
  const counting = { ...zlib, inflateRawSync };
  Object.assign(process, { getBuiltinModule: () => counting });
  try {
    assertEquals(parsed(bytes), ["a: one", "b: three"]);
  } finally {
    Object.assign(process, { getBuiltinModule });
  }
  assert(allocated > 0 && allocated < 2 * MIB, `${allocated} bytes`);
});

Deno.test("PAX records over a limit are refused before they are read", async () => {
  const header = member({ name: "pax", typeflag: "x", size: 8 * MIB });
  for (const limit of ["metadataSize", "totalSize"]) {
    // The records never come, so a reader that asked for them would hang.
    const { stream } = stalling(header);
    const read = () => texts(stream, { limits: { [limit]: MIB } });
    await fails(read, "limit", `limits.${limit},`);
  }
});

Deno.test("the search after a bad header stays within totalSize", async () => {
  const frame = gzip(new Uint8Array(MIB));
  let inflated = 0;
  async function* source() {
    yield gzip(join(member({ name: "a" }), noise(512)));
    for (; inflated < 64; inflated++) yield frame;
  }
  const limits = { totalSize: MIB };
  await fails(() => texts(source(), { limits }), "bad-checksum");
  assert(inflated <= 4, `${inflated} MiB were inflated`);
});
