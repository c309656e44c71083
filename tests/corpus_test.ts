// Public archives with their right listings, in the folder that TARTAN_CORPUS names.

import { assertEquals, assertRejects } from "@std/assert";
import { gzipSync } from "node:zlib";
import { type PosixUstarFormat, UntarStream } from "../io/std/mod.ts";
import { TYPE_FLAGS } from "../schema/mod.ts";
import {
  type ParseOptions,
  parseTar,
  readTar,
  type TarEntry,
  TarError,
  type TarHeader,
  writeTar,
} from "../mod.ts";
import { bytesOf, chunked } from "./support/archives.ts";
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

/** The archives that are refused by default, and the option that reads each. */
const NEEDS: Record<string, ParseOptions> = {
  "go/gnu-incremental.tar": { requireEndMarker: false },
  "go/pax-pos-size-file.tar": { requireEndMarker: false },
  "go/nil-uid.tar": { requireEndMarker: false },
  "libarchive/test_compat_tar_hardlink_1.tar": { requireEndMarker: false },
  "commons-compress/COMPRESS-117.tar": { requireEndMarker: false },
  "commons-compress/COMPRESS-335.tar": { requireEndMarker: false },
  "node-tar/long-pax.tar": { requireEndMarker: false },
  "libarchive/test_read_format_tar_concatenated.tar": { ignoreZeros: false },
};

/** The entries of `/std`, in the shape of ours. It has no options, so gzip stands in for them. */
async function* throughStd(
  bytes: Uint8Array<ArrayBuffer>,
  options?: ParseOptions,
) {
  const whole = options?.ignoreZeros === false ? bytes.slice(0, 1536) : bytes;
  const source = chunked(options ? gzipSync(whole) : bytes, 4000);
  for await (
    const { path, header, readable } of source.pipeThrough(new UntarStream())
  ) {
    const { typeflag, linkname, mtime, mode } = header;
    const [type] = Object.entries(TYPE_FLAGS).find(([, flag]) =>
      flag === typeflag
    )!;
    const { uname = "", gname = "", devmajor, devminor } =
      header as PosixUstarFormat;
    yield {
      ...header,
      ...{ type, uname, gname, linkPath: linkname, mode: mode & 0o7777 },
      ...{ devMajor: parseInt(devmajor, 8), devMinor: parseInt(devminor, 8) },
      path: path.replace(/(?<=.)\/+$/, ""),
      mtime: new Date(mtime * 1000),
      bytes: () => readable ? bytesOf(readable) : new Uint8Array(),
    } as never;
    if (!readable?.locked) await readable?.cancel();
  }
}

for (const { file, entries } of manifest) {
  Deno.test(`the corpus: ${file}`, async () => {
    const bytes = Deno.readFileSync(`${corpus}/${file}`);
    const options = NEEDS[file];
    if (options) {
      const reading = () => Array.fromAsync(readTar(bytes));
      await assertRejects(reading, TarError, Object.keys(options)[0]);
    }
    await check(readTar(bytes, options), entries);
    await check(readTar(chunked(bytes, 511), options), entries);
    await check(throughStd(bytes, options), entries);
    if (entries.every(({ size }) => Number(size) <= 2 ** 26)) {
      await check(parseTar(bytes, options), entries);
    }
    const writing = { format: "pax", allowUnsafePaths: true } as const;
    await check(readTar(writeTar(readTar(bytes, options), writing)), entries);
  });
}
