// Unpacks an OCI layout, or a file from `docker save`, and checks each digest.
//
//   deno run --allow-read --allow-write examples/unpack_image.ts IMAGE ROOT
//
// A `docker save` file needs Docker 25 or later, which puts a layout in it.

import { createHash } from "node:crypto";
import { openTar } from "@tartan/tar";
import { extract, fileSource } from "@tartan/tar/fs";

interface Descriptor {
  digest: string;
  manifests?: Descriptor[];
  layers?: Descriptor[];
}

const [image, root] = Deno.args;
const isFile = Deno.statSync(image).isFile;
const archive = isFile ? await openTar(fileSource(image)) : undefined;

async function open(name: string): Promise<ReadableStream<Uint8Array>> {
  if (!archive) return (await Deno.open(`${image}/${name}`)).readable;
  const entry = await archive.get(name, { follow: true });
  if (!entry) throw new Error(`Cannot find ${name} in ${image}`);
  return entry.readable;
}

function blob({ digest }: Descriptor): Promise<ReadableStream<Uint8Array>> {
  if (!/^sha\d+:[\da-f]+$/.test(digest)) {
    throw new Error(`Bad digest ${digest}`);
  }
  return open(`blobs/${digest.replace(":", "/")}`);
}

// An index may lead to another. Of several images, this takes the first.
let manifest: Descriptor = await new Response(await open("index.json")).json();
while (!manifest.layers) {
  const [next] = manifest.manifests!;
  const bytes = await new Response(await blob(next)).bytes();
  const [hash, hex] = next.digest.split(":");
  const found = createHash(hash).update(bytes).digest("hex");
  if (found !== hex) throw new Error(`${next.digest} is damaged`);
  manifest = JSON.parse(new TextDecoder().decode(bytes));
}
for (const layer of manifest.layers) {
  const options = { layer: true, integrity: layer.digest, preserveModes: true };
  const { files, removed } = await extract(await blob(layer), root, options);
  console.log(`${layer.digest}: ${files} files, ${removed} removed`);
}
