// Unpacks an OCI layout, or a file from `docker save`, and checks each digest.
//
//   deno run --allow-read --allow-write examples/unpack_image.ts IMAGE ROOT

import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { openTar } from "@tartan/tar";
import { extract, fileSource } from "@tartan/tar/fs";

const [image, root] = Deno.args;
const archive = Deno.statSync(image).isFile && await openTar(fileSource(image));
const blob = (digest: string): string => `blobs/${digest.replace(":", "/")}`;

async function open(name: string): Promise<ReadableStream<Uint8Array>> {
  if (name.includes("..")) throw new Error(`${name} is outside the image`);
  if (!archive) return (await Deno.open(`${image}/${name}`)).readable;
  const entry = await archive.get(name, { follow: true });
  if (!entry) throw new Error(`Cannot find ${name} in ${image}`);
  return entry.readable;
}

async function json(name: string, digest?: string) {
  const bytes = await new Response(await open(name)).bytes();
  const [hash, hex] = digest?.split(":") ?? [];
  if (digest && createHash(hash).update(bytes).digest("hex") !== hex) {
    throw new Error(`${name} is damaged`);
  }
  return JSON.parse(new TextDecoder().decode(bytes));
}

async function apply(name: string, integrity: string): Promise<void> {
  if (!integrity) throw new Error(`${name} has no digest`);
  const options = { layer: true, integrity, preserveModes: true };
  const { files, removed } = await extract(await open(name), root, options);
  console.log(`${integrity}: ${files} files, ${removed} removed`);
}

// Of several images, this takes the first.
if (archive ? await archive.get("index.json") : existsSync(`${image}/blobs`)) {
  let found = await json("index.json");
  while (!found.layers) {
    const [{ digest }] = found.manifests;
    found = await json(blob(digest), digest);
  }
  for (const { digest } of found.layers) await apply(blob(digest), digest);
} else {
  // Before Docker 25. The config is named by its digest, and has the layers'.
  const [{ Config, Layers }] = await json("manifest.json");
  const { rootfs } = await json(Config, `sha256:${Config.slice(0, 64)}`);
  for (const [i, name] of Layers.entries()) {
    await apply(name, rootfs.diff_ids[i]);
  }
}
