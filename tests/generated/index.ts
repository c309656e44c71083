// Mutates a saved index, mostly with its checksum repaired, as a hostile one
// would be. Each case must end in a TarError or in the archive's own content.

import { Buffer } from "node:buffer";
import { deflateRawSync, inflateRawSync } from "node:zlib";
import { assert } from "@std/assert";
import { checksumOf } from "../../io/archive/saved_index.ts";
import { openTar, parseTar, TarError, type TarIndex } from "../../mod.ts";
import { mutate } from "./decoders.ts";
import type { Random } from "./random.ts";

const read = (name: string): Uint8Array<ArrayBuffer> =>
  Deno.readFileSync(new URL(`../../fixtures/${name}`, import.meta.url));

const SEEDS = [
  ["index-v1/gnu.tar", "index-v1/gnu.json"],
  ["index-v2/a.tar.gz", "index-v2/a.json"],
].map(([archive, index]) => ({
  bytes: read(archive),
  json: new TextDecoder().decode(read(index)),
  entries: parseTar(read(archive)),
}));

/** Changes a number, or the bytes behind base 64, deflated or as they inflate. */
function changed(value: unknown, random: Random): unknown {
  if (Array.isArray(value) && value.length > 0 && random(8) > 0) {
    const at = random(value.length);
    return value.with(at, changed(value[at], random));
  }
  if (typeof value === "number" && random(8) > 0) {
    return [
      value + 1,
      value - 1,
      value + 512,
      2 ** random(54),
      random(999),
    ][random(5)];
  }
  if (typeof value !== "string" || value.length < 8) {
    return [null, -1, 0.5, "", "xz", [], {}][random(7)];
  }
  let bytes: Uint8Array = Buffer.from(value, "base64");
  try {
    if (random(3) === 0) throw new Error();
    bytes = deflateRawSync(
      mutate(new Uint8Array(inflateRawSync(bytes)), random),
    );
  } catch {
    bytes = mutate(new Uint8Array(bytes), random);
  }
  return Buffer.from(bytes).toString("base64");
}

/** Runs one case, and names its outcome. */
export async function indexCase(random: Random): Promise<string> {
  const { bytes, json, entries } = SEEDS[Math.min(random(5), 1)];
  const index: TarIndex & Record<string, unknown> = JSON.parse(json);
  const keys = [...Object.keys(index), "checkpoints", "checkpoints", "headers"];
  const key = keys[random(keys.length)];
  index[key] = changed(index[key], random);
  if (key === "headers" && Array.isArray(index.groups)) {
    index.groups[0][4] = Buffer.from(String(index.headers), "base64").length;
  }
  if (random(10) > 0) index.checksum = await checksumOf(index);
  try {
    const archive = await openTar(bytes, { index });
    const { path } = entries[random(entries.length)];
    const body = await (await archive.get(path))?.bytes();
    const named = (name: string) =>
      entries.findLast((entry) => entry.path === name)!;
    const { type, linkPath } = named(path);
    const expected = named(type === "hardlink" ? linkPath : path).body;
    assert(!body || Buffer.compare(body, expected) === 0, "other content");
    return body ? "content" : "missing";
  } catch (error) {
    if (error instanceof TarError) return error.code;
    throw error;
  }
}
