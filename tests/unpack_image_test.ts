// examples/unpack_image.ts, with no more permission than it documents.

import { assert, assertEquals, assertMatch } from "@std/assert";
import { archiveOf, symlink, utf8 } from "./support/archives.ts";
import {
  DENO_RUN,
  diskTest,
  IS_ROOT,
  ROOT,
  run,
  sh,
  sha256,
  snapshot,
} from "./support/system.ts";

const LAYERS = [
  archiveOf(
    { path: "etc/old", body: "1" },
    { path: "usr/bin/sh", body: "2" },
    symlink("bin", "/usr/bin"),
  ),
  archiveOf({ path: "etc/.wh.old" }, { path: "bin/ls", body: "3" }),
];
const TREE = [
  "bin -> /usr/bin",
  "etc/",
  "usr/",
  "usr/bin/",
  "usr/bin/ls: 3",
  "usr/bin/sh: 2",
];

function unpack(cwd: string, image: string, ...more: string[]) {
  const example = `${ROOT}/examples/unpack_image.ts`;
  const permissions = ["--allow-read", "--allow-write"];
  return run([
    Deno.execPath(),
    ...DENO_RUN,
    ...permissions,
    example,
    image,
    `${image}.root`,
    ...more,
  ], { cwd });
}

async function assertUnpacks(cwd: string, image: string) {
  const { code, out, err } = await unpack(cwd, image);
  assertEquals([code, err], [0, ""]);
  assertMatch(
    out,
    /^sha256:\w+: 2 files, 0 removed\nsha256:\w+: 1 files, 1 removed\n/,
  );
  assertEquals(snapshot(`${cwd}/${image}.root`), TREE);
}

async function assertRefuses(cwd: string, image: string, why: RegExp) {
  const { code, err } = await unpack(cwd, image);
  assert(code !== 0);
  assertMatch(err, why);
}

diskTest(
  "unpack_image takes an OCI layout or a tar of one, and checks its digests",
  async (cwd) => {
    for (const [i, layer] of LAYERS.entries()) {
      Deno.writeFileSync(`${cwd}/${i}.tar`, layer);
    }
    await sh(
      `umoci init --layout image; umoci new --image image:x
    for i in 0 1; do umoci raw add-layer --image image:x $i.tar; done
    tar -cf image.tar -C image .`,
      { cwd },
    );
    await assertUnpacks(cwd, "image");
    await assertUnpacks(cwd, "image.tar");

    const read = (path: string) => JSON.parse(Deno.readTextFileSync(path));
    const blob = ({ digest }: { digest: string }) =>
      `${cwd}/image/blobs/${digest.replace(":", "/")}`;
    const manifest = blob(read(`${cwd}/image/index.json`).manifests[0]);
    Deno.writeFileSync(blob(read(manifest).layers[1]), LAYERS[0]);
    await assertRefuses(cwd, "image", /TarError.*sha256/);
    Deno.writeTextFileSync(manifest, " ", { append: true });
    await assertRefuses(cwd, "image", /is damaged/);
  },
  ["umoci"],
);

diskTest(
  "unpack_image takes a file from an older docker save, and checks its digests",
  async (cwd) => {
    // Docker stores a layer that comes twice as a symlink.
    const Layers = ["0/layer.tar", "1/layer.tar", "2/layer.tar"];
    const digests = [0, 1, 1].map((i) => `sha256:${sha256(LAYERS[i])}`);
    const config = JSON.stringify({ rootfs: { diff_ids: digests } });
    const Config = `${sha256(utf8(config))}.json`;
    const save = (name: string, second: Uint8Array, body: string) =>
      Deno.writeFileSync(
        `${cwd}/${name}`,
        archiveOf(
          { path: Layers[0], body: LAYERS[0] },
          { path: Layers[1], body: second },
          symlink(Layers[2], `../${Layers[1]}`),
          { path: Config, body },
          { path: "manifest.json", body: JSON.stringify([{ Config, Layers }]) },
        ),
      );
    save("good.tar", LAYERS[1], config);
    save("layer.tar", LAYERS[0], config);
    save("config.tar", LAYERS[1], `${config} `);
    await assertUnpacks(cwd, "good.tar");
    await assertRefuses(cwd, "layer.tar", /TarError.*sha256/);
    await assertRefuses(cwd, "config.tar", /is damaged/);
  },
);

diskTest(
  "unpack_image asks which of several images to take, and restores owners as root",
  async (cwd) => {
    for (const tag of ["one", "two"]) {
      Deno.writeFileSync(
        `${cwd}/${tag}.tar`,
        archiveOf({ path: tag, uid: 12, gid: 34 }),
      );
    }
    await sh(
      `umoci init --layout image
      for tag in one two; do
        umoci new --image image:$tag; umoci raw add-layer --image image:$tag $tag.tar
      done`,
      { cwd },
    );
    await assertRefuses(cwd, "image", /has 2 images.*\n +1: "one"\n +2: "two"/);
    assertEquals((await unpack(cwd, "image", "2")).code, 0);
    assertEquals(snapshot(`${cwd}/image.root`), ["two: "]);
    const { uid, gid } = Deno.statSync(`${cwd}/image.root/two`);
    assertEquals([uid, gid], IS_ROOT ? [12, 34] : [Deno.uid(), Deno.gid()]);
  },
  ["umoci"],
);
