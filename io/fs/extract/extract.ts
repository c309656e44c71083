import type { TarError } from "../../../codec/error.ts";
import type { TarMetadata } from "../../../codec/header.ts";
import { Reader } from "../../read/reader.ts";
import { openSource, type TarSource } from "../../source/source.ts";
import type { ByteReader } from "../../stream/byte_reader.ts";
import { isA } from "../../stream/bytes.ts";
import { Content, PARENT, type TarContent } from "../../stream/content.ts";
import { cancelBody } from "../../write/input.ts";
import { openNamed } from "../file_source.ts";
import { absolute, blameOn, toPath } from "../paths.ts";
import { atomically } from "./atomic.ts";
import { extractEntries } from "./entries.ts";
import { Integrity } from "./integrity.ts";
import type { ExtractOptions, ExtractReport } from "./options.ts";
import { type Policy, policyOf } from "./policy.ts";
import * as compressions from "../../compression/mod.ts";

/**
 * Extracts an archive into a directory, which is made if need be, and never
 * writes outside it. The source is a URL, a file's path or anything that
 * `readTar` takes, with any compression that Tartan knows.
 *
 * ```ts
 * import { extract } from "@tartan/tar/fs";
 * import { assertEquals } from "@std/assert";
 *
 * const out = await Deno.makeTempDir();
 * await extract("fixtures/gnu.tar.xz", out, { strip: 1 });
 * assertEquals(await Deno.readTextFile(`${out}/hello.txt`), "hello\n");
 * await Deno.remove(out, { recursive: true });
 * ```
 */
export async function extract(
  source: TarSource | string | URL,
  directory: string | URL,
  options: ExtractOptions = {},
): Promise<ExtractReport> {
  const isNamed = typeof source === "string" || isA(source, "URL");
  let input = isNamed ? undefined : openSource(source as TarSource);
  const fill = async (
    path: string,
    options: ExtractOptions,
  ): Promise<ExtractReport> => {
    const policy = policyOf(options);
    const { integrity } = options;
    const check = integrity === undefined
      ? undefined
      : new Integrity(integrity);
    input ??= await openNamed(nameOf(source as string | URL), options);
    return await extractFrom(input, path, policy, check);
  };
  try {
    const path = toPath(directory);
    if (!options.atomic) return await fill(path, options);
    return await atomically(path, options.fsync, (staging) => {
      const onError = options.onError &&
        ((error: TarError): void =>
          options.onError!(
            blameOn(absolute(path), staging, error) as TarError,
          ));
      return fill(staging, { ...options, onError });
    });
  } catch (error) {
    await input?.close(error);
    throw error;
  } finally {
    await input?.close();
  }
}

/** A web address as a `URL`, and a path as it is. */
function nameOf(name: string | URL): string | URL {
  if (!/^https?:\/\//i.test(String(name))) return name;
  if (URL.canParse(name)) return new URL(name);
  // The runtime's own error would show the query.
  throw new TypeError("Cannot read the URL: it is not valid");
}

async function extractFrom(
  source: ByteReader,
  directory: string,
  options: Policy,
  integrity: Integrity | undefined,
): Promise<ExtractReport> {
  const plugins = [...options.plugins ?? [], ...Object.values(compressions)];
  const input = integrity?.watch(source) ?? source;
  try {
    const reader = new Reader(input, { ...options, plugins }, "borrowed");
    return await extractEntries(reader, directory, options, { source: input });
  } catch (error) {
    throw integrity
      ? await integrity.explain(error, source, options.signal)
      : error;
  }
}

/**
 * Extracts one entry, under the rules of {@link extract}. A directory gets its
 * mode and time at once, so extract it after what it holds.
 *
 * ```ts
 * import { openTar } from "@tartan/tar";
 * import { extractEntry, fileSource } from "@tartan/tar/fs";
 * import { assertEquals } from "@std/assert";
 *
 * const out = await Deno.makeTempDir();
 * const archive = await openTar(fileSource("fixtures/gnu.tar"));
 * const entry = await archive.get("tree/hello.txt");
 * assertEquals((await extractEntry(entry!, out)).files, 1);
 * await Deno.remove(out, { recursive: true });
 * ```
 */
export async function extractEntry(
  entry: TarMetadata & TarContent,
  directory: string | URL,
  options: Omit<ExtractOptions, "members" | "integrity" | "atomic"> = {},
): Promise<ExtractReport> {
  const { integrity, atomic } = options as ExtractOptions;
  const archive = entry instanceof Content ? entry[PARENT]() : undefined;
  try {
    if (integrity !== undefined || atomic) {
      throw new TypeError(
        "Cannot use integrity or atomic on one entry; use extract",
      );
    }
    const policy = policyOf(options);
    return await extractEntries([entry], toPath(directory), policy, {
      archive,
    });
  } catch (error) {
    if (!archive) cancelBody({ path: "", body: entry?.readable }, error);
    throw error;
  }
}
