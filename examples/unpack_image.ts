// Unpacks an OCI layout, or a file from `docker save`, and checks each digest. Run
// as root, it restores the files' owners. NUMBER chooses one of several images.
//
//   deno run --allow-read --allow-write examples/unpack_image.ts IMAGE ROOT [NUMBER]

import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { openTar } from "@tartan/tar";
import { extract, fileSource } from "@tartan/tar/fs";

/** A layer's name in the image, and the digest that it must have. */
interface Layer {
  name: string;
  integrity: string;
}

interface Image {
  title: string;
  layers(): Promise<Layer[]>;
}

interface Descriptor {
  digest: string;
  platform?: { os: string; architecture: string };
  annotations?: Record<string, string>;
}

const [source, root, number] = Deno.args;
const archive = Deno.statSync(source).isFile &&
  await openTar(fileSource(source));

async function open(name: string): Promise<ReadableStream<Uint8Array>> {
  if (name.includes("..")) throw new Error(`${name} is outside the image`);
  if (!archive) return (await Deno.open(`${source}/${name}`)).readable;
  const entry = await archive.get(name, { follow: true });
  if (!entry) throw new Error(`Cannot find ${name} in ${source}`);
  return entry.readable;
}

async function json<T>(name: string, digest?: string): Promise<T> {
  const bytes = await new Response(await open(name)).bytes();
  const [hash, hex] = digest?.split(":") ?? [];
  if (digest && createHash(hash).update(bytes).digest("hex") !== hex) {
    throw new Error(`${name} is damaged`);
  }
  return JSON.parse(new TextDecoder().decode(bytes));
}

function blob({ digest }: Descriptor): Layer {
  return { name: `blobs/${digest.replace(":", "/")}`, integrity: digest };
}

/** The images below an OCI index, which may list other indexes. */
async function ociImages(manifests: Descriptor[]): Promise<Image[]> {
  const images: Image[] = [];
  for (const each of manifests) {
    const { name, integrity } = blob(each);
    // Docker lists attestations as images for the platform "unknown". It may also
    // list platforms that it has not saved.
    const isAbsent = each.platform && !await has(name);
    if (each.platform?.os === "unknown" || isAbsent) continue;
    const found = await json<
      { manifests?: Descriptor[]; layers: Descriptor[] }
    >(name, integrity);
    if (found.manifests) {
      images.push(...await ociImages(found.manifests));
      continue;
    }
    const title = each.annotations?.["org.opencontainers.image.ref.name"] ??
      each.platform?.architecture ?? integrity;
    images.push({
      title,
      layers: () => Promise.resolve(found.layers.map(blob)),
    });
  }
  return images;
}

/** Before Docker 25, an image's config is named by its digest, and has the layers' digests. */
async function dockerImages(): Promise<Image[]> {
  type Manifest = { Config: string; Layers: string[]; RepoTags?: string[] };
  const manifests = await json<Manifest[]>("manifest.json");
  return manifests.map(({ Config, Layers, RepoTags }) => ({
    title: RepoTags?.[0] ?? Config,
    async layers() {
      const digest = `sha256:${Config.slice(0, 64)}`;
      const { rootfs } = await json<{ rootfs: { diff_ids: string[] } }>(
        Config,
        digest,
      );
      return Layers.map((name, i) => ({ name, integrity: rootfs.diff_ids[i] }));
    },
  }));
}

async function has(name: string): Promise<boolean> {
  return archive
    ? await archive.get(name) !== undefined
    : existsSync(`${source}/${name}`);
}

function choose(images: Image[]): Image {
  const isUnclear = number === undefined && images.length > 1;
  const chosen = images[Number(number ?? 1) - 1];
  if (chosen && !isUnclear) return chosen;
  const list = images.map(({ title }, i) =>
    `\n  ${i + 1}: ${JSON.stringify(title)}`
  );
  throw new Error(
    `${source} has ${images.length} images; add the number of one${
      list.join("")
    }`,
  );
}

/** `Deno.uid()` would need another permission. */
function isRoot(): boolean {
  const file = Deno.makeTempFileSync();
  const { uid } = Deno.statSync(file);
  Deno.removeSync(file);
  return uid === 0;
}

const images = await has("index.json")
  ? await ociImages(
    (await json<{ manifests: Descriptor[] }>("index.json")).manifests,
  )
  : await dockerImages();
const options = { layer: true, preserveModes: true, preserveOwners: isRoot() };
for (const { name, integrity } of await choose(images).layers()) {
  if (!integrity) throw new Error(`${name} has no digest`);
  const { files, removed } = await extract(await open(name), root, {
    ...options,
    integrity,
  });
  console.log(`${integrity}: ${files} files, ${removed} removed`);
}
