import type { TarError } from "../../../codec/error.ts";
import type { TarMetadata } from "../../../codec/header.ts";
import { integrityCheck } from "../../read/integrity.ts";
import { Reader } from "../../read/reader.ts";
import { closing } from "../../runtime/abort.ts";
import { startSlice } from "../../runtime/time_slice.ts";
import { openSource, type TarSource } from "../../source/source.ts";
import { isA } from "../../stream/bytes.ts";
import { Content, type TarContent } from "../../stream/content.ts";
import { claim } from "../../stream/feed.ts";
import { PARENT } from "../../stream/runs.ts";
import { cancelBody } from "../../write/input.ts";
import { openNamed } from "../system/file_source.ts";
import { absolute, blameOn, toPath } from "../system/paths.ts";
import { atomically } from "./atomic.ts";
import { extractEntries } from "./entries.ts";
import type { ExtractOptions, ExtractReport } from "./options.ts";
import { policyOf } from "./policy.ts";
import { inflatedAtOnce } from "./small_gzip.ts";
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
  try {
    const policy = policyOf(options, {}, "integrity atomic");
    const check = integrityCheck(policy.integrity);
    const plugins = [...policy.plugins ?? [], ...Object.values(compressions)];
    const path = absolute(toPath(directory));
    const fill = async (into: string): Promise<ExtractReport> => {
      startSlice();
      input ??= await openNamed(nameOf(source as string | URL), policy);
      const bytes = check(await inflatedAtOnce(input, policy));
      const reading = { ...policy, plugins, mayLackPadding: policy.layer };
      const reader = new Reader(bytes, reading, "borrowed");
      const onError = policy.onError &&
        ((error: TarError): void =>
          policy.onError!(blameOn(path, into, error) as TarError));
      const blaming = policy.atomic ? { ...policy, onError } : policy;
      return await extractEntries(reader, into, blaming, { source: bytes });
    };
    return await (policy.atomic
      ? atomically(path, policy.fsync, fill)
      : fill(path));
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
  options: Omit<ExtractOptions, "members" | "integrity" | "atomic" | "layer"> =
    {},
): Promise<ExtractReport> {
  const archive = entry instanceof Content ? entry[PARENT]() : undefined;
  const body = archive ? undefined : entry?.readable;
  claim(body);
  // It is not read if the entry is skipped, or is no file.
  const close = (why?: unknown): void => cancelBody({ path: "", body }, why);
  return await closing({ close }, undefined, () => {
    const { integrity, atomic, layer } = options as ExtractOptions;
    if (integrity !== undefined || atomic || layer) {
      throw new TypeError(
        "Cannot use layer, integrity or atomic on one entry; use extract",
      );
    }
    const [path, policy] = [toPath(directory), policyOf(options)];
    return extractEntries([entry], path, policy, { archive });
  });
}
