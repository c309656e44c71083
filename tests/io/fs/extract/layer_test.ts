import { assertEquals, assertRejects } from "@std/assert";
import { gzipSync } from "node:zlib";
import {
  extract,
  extractEntry,
  type ExtractOptions,
} from "../../../../io/fs/mod.ts";
import {
  archiveOf,
  chunked,
  fails,
  hardlink,
  MTIME,
  symlink,
} from "../../../support/archives.ts";
import { whileFailing } from "../../../support/calls.ts";
import {
  diskTest,
  DROP_ROOT,
  script,
  sh,
  snapshot,
} from "../../../support/system.ts";

type Entries = Parameters<typeof archiveOf>;

const directory = (
  path: string,
  mode = 0o755,
) => ({ path, type: "directory", mode } as const);
/** Empty files, or markers. */
const files = (...paths: string[]) => paths.map((path) => ({ path }));

function apply(root: string, entries: Entries, options?: ExtractOptions) {
  return extract(archiveOf(...entries), root, { layer: true, ...options });
}

diskTest(
  "a whiteout removes a file, a link or a tree, and the report counts them",
  async (root) => {
    const lower = await apply(root, [
      ...files("f", "d/e/f", "d/g", "kept/f"),
      symlink("link", "kept"),
    ]);
    const upper = await apply(
      root,
      files(".wh.f", ".wh.d", ".wh.link", ".wh.absent", "absent/.wh.f"),
    );
    assertEquals(snapshot(root), ["kept/", "kept/f: "]);
    assertEquals([lower.removed, upper.removed, upper.files], [0, 6, 0]);
  },
);

diskTest("a device that is skipped still hides a lower file", async (root) => {
  await apply(root, [...files("a", "b", "kept"), symlink("c", "kept")]);
  const report = await apply(root, [
    { path: "a", type: "character-device" },
    { path: "b", type: "block-device" },
    { path: "c", type: "fifo" },
  ]);
  assertEquals([snapshot(root), report.removed], [["kept: "], 3]);
});

diskTest("without layer, a marker is a plain file", async (root) => {
  const report = await extract(archiveOf(...files("f", ".wh.f")), root);
  assertEquals(snapshot(root), [".wh.f: ", "f: "]);
  assertEquals("removed" in report, false);
});

diskTest(
  "a marker hides only lower layers, wherever it stands",
  async (cwd) => {
    for (const marker of [".wh..wh..opq", ".wh.a", "a/.wh..wh..opq"]) {
      for (const at of [0, 1, 2]) {
        const root = `${cwd}/${marker.length}-${at}`;
        await apply(root, files("a/old", "a/b/old", "a/same"));
        const upper = [{ path: "a/b/new", body: "1" }, {
          path: "a/same",
          body: "2",
        }];
        await apply(root, upper.toSpliced(at, 0, { path: marker, body: "" }));
        assertEquals(snapshot(root), ["a/", "a/b/", "a/b/new: 1", "a/same: 2"]);
      }
    }
  },
);

diskTest(
  "a file replaces a full directory, and a directory a file or a symlink",
  async (root) => {
    await apply(root, [
      ...files("a/b/c", "f", "kept/f"),
      symlink("link", "kept"),
    ]);
    const { removed } = await apply(root, [
      { path: "a" },
      directory("f"),
      directory("link"),
      { path: "link/g" },
    ]);
    assertEquals(snapshot(root), [
      "a: ",
      "f/",
      "kept/",
      "kept/f: ",
      "link/",
      "link/g: ",
    ]);
    assertEquals(removed, 3);
  },
);

diskTest(
  "a whiteout goes through a lower layer's symlink, as a write does",
  async (root) => {
    await apply(root, [...files("usr/lib/old"), symlink("lib", "/usr/lib")]);
    await apply(root, files("lib/new", "lib/.wh.old"));
    assertEquals(snapshot(`${root}/usr/lib`), ["new: "]);
  },
);

diskTest(
  "a whiteout does not go through a symlink of its own layer",
  async (root) => {
    await apply(
      root,
      files("var/run/pid", "var/run/d/f", "run/pid", "run/d/f"),
    );
    await apply(root, [
      symlink("var/run", "../run"),
      ...files("var/run/.wh.pid", "var/run/d/.wh.f", "var/run/.wh..wh..opq"),
    ]);
    assertEquals(snapshot(root), [
      "run/",
      "run/d/",
      "run/d/f: ",
      "run/pid: ",
      "var/",
      "var/run -> ../run",
    ]);
  },
);

diskTest(
  "a whiteout removes nothing outside, nor the destination",
  async (cwd) => {
    const root = `${cwd}/root`;
    await sh("mkdir other; touch other/kept", { cwd });
    await apply(root, [
      { path: "d/kept" },
      symlink("up", "../other"),
      symlink("full", `${cwd}/other`),
      symlink("tree/up", "../../other"),
    ]);
    const before = snapshot(cwd);
    for (
      const path of [
        ".wh.",
        ".wh..",
        ".wh...",
        "d/.wh.",
        "d/.wh..",
        "d/.wh...",
        "../.wh.other",
        "../.wh.root",
      ]
    ) {
      await fails(() => apply(root, [{ path }]), "unsafe-path");
    }
    for (const link of ["up", "full", "tree/up"]) {
      await apply(root, files(`${link}/.wh.kept`, `${link}/.wh..wh..opq`));
    }
    assertEquals(snapshot(cwd), before);
    await apply(root, files(".wh.up", ".wh.tree", ".wh..wh..opq"));
    assertEquals(snapshot(cwd), ["other/", "other/kept: ", "root/"]);
  },
);

diskTest(
  "a hard link may name a lower layer's file, and outlives it",
  async (root) => {
    await apply(root, [{ path: "a", body: "1" }, { path: "b", body: "2" }, {
      path: "c",
      body: "3",
    }]);
    await apply(root, [
      hardlink("a2", "a"),
      hardlink("b2", "b"),
      { path: ".wh.b" },
      hardlink("c2", "c"),
      { path: "c", body: "new" },
    ]);
    assertEquals(snapshot(root), ["a: 1", "a2: 1", "b2: 2", "c: new", "c2: 3"]);
    assertEquals(
      Deno.statSync(`${root}/a2`).ino,
      Deno.statSync(`${root}/a`).ino,
    );
    await fails(
      () => apply(root, [hardlink("b3", "b")]),
      "io",
      "has not been extracted",
    );
  },
);

diskTest(
  "without root, read-only directories are changed and keep their modes and times",
  async (cwd) => {
    const lower = [
      directory("a", 0o555),
      directory("a/gone", 0o500),
      directory("a/b", 0o500),
    ];
    Deno.writeFileSync(
      `${cwd}/0.tar`,
      archiveOf(...lower, ...files("a/gone/f", "a/b/old")),
    );
    Deno.writeFileSync(
      `${cwd}/1.tar`,
      archiveOf(...files("a/.wh.gone", "a/b/new", "a/b/.wh..wh..opq")),
    );
    const command = script(
      cwd,
      `const layers = ["0.tar", "1.tar"].map((name) => Deno.readFileSync(name));
    await fs.extract(tar.buildTar([]), "loaded", { layer: true });
    ${DROP_ROOT}
    for (const layer of layers) await fs.extract(layer, "root", { layer: true });`,
    );
    const { out } = await sh(
      `umask 022; chmod 777 .; ${
        command.join(" ")
      }; find root/a -printf '%p %m %Ts\\n'`,
      { cwd },
    );
    const time = +MTIME / 1000;
    assertEquals(
      out,
      `root/a 555 ${time}\nroot/a/b 500 ${time}\nroot/a/b/new 644 ${time}\n`,
    );
  },
);

diskTest(
  "a layer may end at its last file's last byte, and no sooner",
  async (cwd) => {
    const whole = archiveOf({ path: "a", body: "1" }, {
      path: "é".repeat(80),
      body: "hello",
    });
    // The second file has a pax header at 1024, and its own at 2048.
    const end = 2560 + 5;
    const forms = [
      (bytes: Uint8Array) => bytes,
      (bytes: Uint8Array) => chunked(bytes, 100),
      (bytes: Uint8Array) => gzipSync(bytes),
    ];
    for (const [i, form] of forms.entries()) {
      const cut = (length: number, layer = true) =>
        extract(form(whole.slice(0, length)), `${cwd}/${i}-${length}`, {
          layer,
        });
      for (const length of [end, end + 1, 3071, 3072]) {
        await cut(length);
        assertEquals(snapshot(`${cwd}/${i}-${length}`), [
          "a: 1",
          `${"é".repeat(80)}: hello`,
        ]);
      }
      for (
        const length of [end - 1, 2560, 2559, 2048, 2000, 1600, 1536, 1100, 512]
      ) {
        await fails(() => cut(length), "truncated");
      }
      await fails(() => cut(end, false), "truncated");
    }
  },
);

diskTest(
  "an opaque marker does not empty what a lower symlink leads to",
  async (root) => {
    const lower = [
      { path: "x/keep" },
      { path: "a", type: "symlink", linkPath: "x" } as const,
    ];
    await extract(archiveOf(...lower), root, { layer: true });
    const upper = archiveOf({ path: "a/.wh..wh..opq" }, { path: "a/" }, {
      path: "a/new",
    });
    await extract(upper, root, { layer: true });
    const { out } = await sh("find . ! -type d | sort", { cwd: root });
    assertEquals(out, "./a/new\n./x/keep\n");
  },
);

diskTest(
  "a directory that is only implied replaces a lower file",
  async (cwd) => {
    for (const upper of [["g/h/f"], ["g/h/f", ".wh.g"], [".wh.g", "g/h/f"]]) {
      const root = `${cwd}/${upper.join().replaceAll("/", "")}`;
      await apply(root, files("g"));
      await apply(root, files(...upper));
      assertEquals(snapshot(root), ["g/", "g/h/", "g/h/f: "]);
    }
  },
);

diskTest("a whiteout finds a name that was shortened on disk", async (root) => {
  const name = "\udce4".repeat(60);
  await apply(root, files(name));
  assertEquals((await apply(root, files(`.wh.${name}`))).removed, 1);
});

diskTest("a whiteout does not empty a mount point", async (root) => {
  await apply(root, files("app/data/db"));
  // The kernel says this of a mount point, however full it is.
  await whileFailing(
    "rmdirSync",
    "EBUSY",
    () => fails(() => apply(root, files(".wh.app")), "io"),
  );
  assertEquals(snapshot(root), ["app/", "app/data/", "app/data/db: "]);
});

diskTest("one entry is no layer", async (root) => {
  const entry = { ...files(".wh..wh..opq")[0], type: "file" } as never;
  const calling = () => extractEntry(entry, root, { layer: true } as never);
  await assertRejects(calling, TypeError, "layer");
});

diskTest(
  "an implied directory spares the file behind a symlink",
  async (root) => {
    await apply(root, [
      { path: "busybox", body: "1" },
      symlink("sh", "busybox"),
    ]);
    await fails(() => apply(root, files("sh/x")), "io", "not a directory");
    assertEquals(Deno.readTextFileSync(`${root}/busybox`), "1");
  },
);

diskTest("an opaque marker fails on a name that is not UTF-8", async (cwd) => {
  await sh(`mkdir d; touch "d/$(printf 'caf\\351')"`, { cwd });
  try {
    // Deno 2.5 leaves such names out of a directory's listing.
    if ([...Deno.readDirSync(`${cwd}/d`)].length === 0) return;
    await fails(() => apply(cwd, files("d/.wh..wh..opq")), "io", "not UTF-8");
  } finally {
    await sh("rm -r d", { cwd });
  }
});
