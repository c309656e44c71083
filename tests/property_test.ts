import { assertEquals } from "@std/assert";
import * as fc from "fast-check";
import { decodeText } from "../codec/text.ts";
import {
  buildTar,
  openTar,
  parseTar,
  readTar,
  TarError,
  type TarInput,
  writeTar,
} from "../mod.ts";
import { fuzz } from "./generated/main.ts";
import { bytesOf, join, readAll } from "./support/archives.ts";

const SETTINGS = { seed: 1979, numRuns: 400 };

const text = (maxLength: number) =>
  fc.oneof(
    fc.string({
      unit: fc.constantFrom(..."ab/. =é😀\n"),
      maxLength,
      size: "max",
    }),
    fc.uint8Array({ min: 1, maxLength, size: "max" }).map(decodeText),
  );
const path = fc.oneof(text(20), text(110), text(300)).map((name) => `${name}x`);
const id = fc.oneof(fc.nat(2 ** 21), fc.maxSafeNat());
const owner = fc.oneof(fc.constant("dev"), text(40));
const shared = {
  path,
  mode: fc.nat(0o7777),
  uid: id,
  gid: id,
  uname: owner,
  gname: owner,
  mtime: fc.oneof(fc.nat(), fc.integer({ min: -1e12, max: 1e12 })).map((
    seconds,
  ) => new Date(seconds * 1000)),
};
const sparse = fc.array(
  fc.tuple(fc.nat(2000), fc.uint8Array({ maxLength: 600 })),
  { maxLength: 30 },
).map((runs) => {
  let end = 0;
  return {
    sparse: runs.map(([hole, data]) => ({
      offset: (end += hole + data.length) - data.length,
      length: data.length,
    })),
    body: join(...runs.flatMap(([hole, data]) => [new Uint8Array(hole), data])),
  };
});
const entry = fc.tuple(
  fc.record(shared),
  fc.oneof(
    fc.record({ body: fc.uint8Array({ maxLength: 1500, size: "max" }) }),
    sparse,
    fc.record({ type: fc.constantFrom("directory", "fifo") }),
    fc.record({ type: fc.constantFrom("symlink", "hardlink"), linkPath: path }),
    fc.record({
      type: fc.constant("block-device"),
      devMajor: id,
      devMinor: id,
    }),
    fc.record({
      xattrs: fc.tuple(path, fc.uint8Array()).map((pair) => new Map([pair])),
    }),
  ),
).map(([common, own]) => ({ ...common, ...own }) as TarInput<Uint8Array>);

function split(bytes: Uint8Array, sizes: number[]) {
  const chunks = [];
  for (let at = 0, i = 0; at < bytes.length; i++) {
    chunks.push(bytes.subarray(at, at += sizes[i % sizes.length]));
  }
  return ReadableStream.from(chunks);
}

for (const format of [undefined, "pax", "gnu", "ustar", "v7"] as const) {
  Deno.test(`any entries survive ${format ?? "the default format"} and any chunking, in all three readers`, async () => {
    const options = { format, allowUnsafePaths: true };
    const fits = (input: TarInput<Uint8Array>) => {
      try {
        return buildTar([input], options).length > 0;
      } catch (error) {
        if (
          format && format !== "pax" && error instanceof TarError &&
          error.code === "does-not-fit"
        ) return false;
        throw error;
      }
    };
    const chunking = fc.array(fc.integer({ min: 1, max: 3000 }), {
      minLength: 1,
    });
    await fc.assert(
      fc.asyncProperty(fc.array(entry), chunking, async (all, sizes) => {
        const inputs = all.filter(fits);
        const bytes = buildTar(inputs, options);
        const parsed = parseTar(bytes, { requireEndMarker: true });
        assertEquals(parsed.length, inputs.length);
        for (const [i, { sparse: _, ...input }] of inputs.entries()) {
          const expected = {
            ...parsed[i],
            ...input,
            ...(format === "v7" && { uname: "", gname: "" }),
          };
          assertEquals<unknown>(parsed[i], expected);
        }
        assertEquals(await readAll(split(bytes, sizes)), parsed);
        const opened = [...await openTar(bytes)].map(async (each) => ({
          ...each,
          body: await each.bytes(),
        }));
        assertEquals(await Promise.all(opened), parsed);
        assertEquals(
          await bytesOf(writeTar(readTar(split(bytes, sizes)), options)),
          bytes,
        );
      }),
      SETTINGS,
    );
  });
}

Deno.test("mutated fixtures end in entries that can be written again, or in a TarError", async () => {
  const outcomes = await fuzz(3000, 1);
  assertEquals(
    ["entries", "bad-header", "truncated"].filter((outcome) =>
      !outcomes.has(outcome)
    ),
    [],
  );
});
