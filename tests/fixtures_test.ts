import { assertEquals } from "@std/assert";
import { detectTar, parseTar, writeTar } from "../mod.ts";
import { bytesOf, fixture, readAll, utf8 } from "./support/archives.ts";
import { diskTest, ROOT, sh } from "./support/system.ts";

const DEEP = `tree/${"d".repeat(80)}`;
const LONG = "n".repeat(120);
const V7 = [
  "directory tree 755",
  "directory tree/bin 755",
  "symlink tree/bin/link 777 ../hello.txt",
  "file tree/bin/run 755 #!/bin/sh",
  `directory ${DEEP} 755`,
  "directory tree/empty 755",
  "file tree/grüße.txt 644 grüße",
  "file tree/hello.txt 644 hello",
  "hardlink tree/twin.txt 644 tree/hello.txt",
];
const USTAR = [...V7, `file ${DEEP}/${"s".repeat(40)} 644 split`];
const ALL = [
  ...USTAR,
  `file tree/${LONG} 644 long`,
  `symlink tree/to-long 777 ${LONG}`,
];

for (
  const [name, format, expected] of [
    ["v7", "v7", V7],
    ["ustar", "ustar", USTAR],
    ["gnu", "gnu", ALL],
    ["pax", "pax", ALL],
    ["bsdtar", "ustar", ALL],
  ] as const
) {
  Deno.test(`fixtures/${name}.tar holds the tree`, async () => {
    const entries = await readAll(fixture(`${name}.tar`));
    const lines = entries.map(({ type, path, mode, linkPath, body }) =>
      `${type} ${path} ${mode.toString(8)} ${linkPath}${
        new TextDecoder().decode(body)
      }`.trim()
    );
    assertEquals(lines.sort(), [...expected].sort());
    const { uid, gid, uname, mtimeNs } = entries[0];
    assertEquals([uid, gid, uname], [1000, 50, name === "v7" ? "" : "dev"]);
    assertEquals(
      mtimeNs,
      name === "pax" ? 1700000000_250000000n : 1700000000_000000000n,
    );
    assertEquals(await detectTar(fixture(`${name}.tar`)), {
      format,
      compression: undefined,
    });
  });
}

for (const encoding of ["gnu", "0.0", "0.1", "1.0"]) {
  Deno.test(`the sparse encoding ${encoding} gives the real name, size and content`, async () => {
    const expected = new Uint8Array(2 ** 16);
    for (let i = 1; i <= 6; i++) expected.set(utf8(`island ${i}`), i * 2 ** 13);
    const [entry] = await readAll(fixture(`sparse-${encoding}.tar`));
    assertEquals([entry.path, entry.size, entry.sparse?.length], [
      "holes",
      2 ** 16,
      6,
    ]);
    assertEquals(entry.body, expected);
  });
}

Deno.test("Python's PAX archive is read, and rewritten without loss", async () => {
  const entries = parseTar(fixture("python.tar"));
  const [old, id, name, attributes, device, pipe] = entries;
  assertEquals([old.mtimeNs, old.mtime], [-1_500_000_000n, new Date(-1500)]);
  assertEquals([id.uid, name.path, pipe.type], [
    3_000_000,
    "caf\udce9",
    "fifo",
  ]);
  assertEquals(
    attributes.xattrs?.get("user.key"),
    Uint8Array.of(97, 61, 98, 10, 0, 255),
  );
  assertEquals([device.devMajor, device.devMinor, device.pax?.get("comment")], [
    1,
    3,
    "everywhere",
  ]);
  const again = parseTar(await bytesOf(writeTar(entries, { format: "pax" })));
  const values = (all: typeof entries) =>
    all.map((e) => ({
      ...e,
      offset: 0,
      dataOffset: 0,
      pax: e.pax?.get("comment"),
    }));
  assertEquals(values(again), values(entries));
});

diskTest(
  "what npm, git and dpkg write lists as GNU tar lists it",
  async (cwd) => {
    await sh(
      `mkdir -p p/DEBIAN; cp -r ${ROOT}/codec p; cd p
    echo '{"name":"p","version":"1.0.0"}' >package.json; npm pack --silent --offline --pack-destination ..
    git init -qb main; git add .; git -c user.name=t -c user.email=t@example.com commit -qm t; git archive HEAD >../git.tar
    printf 'Package: p\\nVersion: 1\\nArchitecture: all\\nMaintainer: t\\nDescription: t\\n' >DEBIAN/control
    chmod 755 DEBIAN; dpkg-deb -b . ../p.deb; dpkg-deb --fsys-tarfile ../p.deb >../data.tar`,
      { cwd },
    );
    for (const name of ["p-1.0.0.tgz", "git.tar", "data.tar"]) {
      const entries = await readAll(await Deno.open(`${cwd}/${name}`));
      const lines = entries.map(({ path, type }) =>
        `${path}${type === "directory" ? "/" : ""}\n`
      );
      assertEquals(lines.join(""), (await sh(`tar tf ${name}`, { cwd })).out);
    }
  },
  ["GNU tar", "npm", "git", "dpkg-deb"],
);
