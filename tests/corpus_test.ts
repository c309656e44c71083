// Public archives with their right listings, in the folder that TARTAN_CORPUS names.

import { assertEquals } from "@std/assert";
import {
  parseTar,
  readTar,
  type TarEntry,
  type TarHeader,
  writeTar,
} from "../mod.ts";
import { chunked } from "./support/archives.ts";
import { sha256 } from "./support/system.ts";

type Listing = Record<string, unknown>[];

const corpus = Deno.env.get("TARTAN_CORPUS");
const manifest: { file: string; entries: Listing }[] = corpus
  ? JSON.parse(Deno.readTextFileSync(`${corpus}/manifest.json`))
  : [];

if (!corpus) {
  Deno.test.ignore("the corpus (skipped: set TARTAN_CORPUS)", () => {});
}

async function check(
  entries: AsyncIterable<TarEntry> | Iterable<TarHeader & { body: Uint8Array }>,
  expected: Listing,
) {
  const listing: Listing = [];
  for await (const entry of entries) {
    const keys = Object.keys(expected[listing.length] ?? {});
    const found: Listing[0] = {
      ...entry,
      mtime: Math.floor(+entry.mtime / 1000),
    };
    if (keys.includes("sha256")) {
      found.sha256 = sha256("body" in entry ? entry.body : await entry.bytes());
    }
    listing.push(Object.fromEntries(keys.map((key) => [key, found[key]])));
  }
  assertEquals(listing, expected);
}

for (const { file, entries } of manifest) {
  Deno.test(`the corpus: ${file}`, async () => {
    const bytes = Deno.readFileSync(`${corpus}/${file}`);
    await check(readTar(bytes), entries);
    await check(readTar(chunked(bytes, 511)), entries);
    if (entries.every(({ size }) => Number(size) <= 2 ** 26)) {
      await check(parseTar(bytes), entries);
    }
    await check(
      readTar(
        writeTar(readTar(bytes), { format: "pax", allowUnsafePaths: true }),
      ),
      entries,
    );
  });
}
