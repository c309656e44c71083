// What we write, at each format's limits and one past them, as others read it.

import { assertEquals } from "@std/assert";
import { buildTar, type TarInput, writeTar } from "../../mod.ts";
import { fails, join, MTIME, noise, symlink } from "../support/archives.ts";
import { diskTest, sh, sha256 } from "../support/system.ts";

type Input = TarInput<string>;
const seconds = (count: number) => new Date(count * 1000);
const FORMATS = ["v7", "ustar", "gnu", "pax", undefined] as const;

/** Each entry, and the first format that holds it. */
const CASES: [typeof FORMATS[number], Input][] = [
  ["v7", { path: "n".repeat(100), body: "text" }],
  ["v7", { path: "é".repeat(50), uid: 2097151, gid: 2097151, mode: 0o7777 }],
  ["v7", { path: "last-second", mtime: seconds(8 ** 11 - 1) }],
  ["v7", { path: "d".repeat(100), type: "directory" }],
  ["v7", symlink("link", "t".repeat(100))],
  ["ustar", { path: `${"p".repeat(155)}/${"n".repeat(100)}` }],
  ["ustar", {
    path: `a/${"n".repeat(99)}`,
    uname: "u".repeat(31),
    gname: "g".repeat(31),
  }],
  ["ustar", { path: "fifo", type: "fifo" }],
  ["gnu", { path: "n".repeat(101) }],
  ["gnu", { path: `${"p".repeat(156)}/n` }],
  ["gnu", { path: "é".repeat(60), uid: 2097152, gid: 2 ** 32 - 2 }],
  ["gnu", { path: "next-second", mtime: seconds(8 ** 11) }],
  ["gnu", { path: "before-1970", mtime: seconds(-1) }],
  ["gnu", symlink("long-link", "t".repeat(101))],
  ["pax", { path: "owner", uname: "u".repeat(32) }],
];

const PYTHON = `python3 -c '
import sys, tarfile
for m in tarfile.open(sys.argv[1]):
    print(m.name, oct(m.mode)[2:], m.uid, m.gid, m.size, int(m.mtime), m.linkname, m.uname, sep="|")'`;

for (const format of FORMATS) {
  const name = format ?? "the default";
  const holds = ([least]: typeof CASES[0]) =>
    FORMATS.indexOf(least) <= FORMATS.indexOf(format);
  const entries = CASES.filter(holds).map(([, input]) => ({
    mode: 0o644,
    uid: 1,
    gid: 2,
    mtime: MTIME,
    linkPath: "",
    uname: "",
    ...input,
  }));
  const save = (cwd: string) =>
    Deno.writeFileSync(`${cwd}/a.tar`, buildTar(entries, { format }));

  if (!CASES.every(holds)) {
    Deno.test(`${name} refuses what is one past its limits`, async () => {
      for (const each of CASES.filter((each) => !holds(each))) {
        // v7 stores no names of owners, long or short.
        if (format === "v7" && each[1].path === "owner") continue;
        await fails(() => buildTar([each[1]], { format }), "does-not-fit");
      }
    });
  }

  diskTest(`Python reads ${name}`, async (cwd) => {
    save(cwd);
    const lines = entries.map((e) =>
      [
        e.path,
        e.mode.toString(8),
        e.uid,
        e.gid,
        e.body?.length ?? 0,
        +e.mtime / 1000,
        e.linkPath,
        e.uname,
      ].join("|")
    );
    assertEquals(
      (await sh(`${PYTHON} a.tar`, { cwd })).out,
      `${lines.join("\n")}\n`,
    );
  }, ["python3"]);

  diskTest(`GNU tar reads ${name}`, async (cwd) => {
    save(cwd);
    const { out } = await sh("tar -tvf a.tar --numeric-owner --full-time", {
      cwd,
    });
    assertEquals(
      out.trim().split("\n").map((line) =>
        line.split(/ +/).slice(1).join(" ").replace(/\/$/, "")
      ),
      entries.map((e) =>
        `${e.uid}/${e.gid} ${e.body?.length ?? 0} ${
          e.mtime.toJSON().replace(/T(.{8}).*/, " $1")
        } ${e.path}${e.linkPath && ` -> ${e.linkPath}`}`
      ),
    );
  }, ["GNU tar"]);

  diskTest(`bsdtar reads ${name}`, async (cwd) => {
    save(cwd);
    const { out } = await sh(
      "bsdtar -cf - --format=mtree --options='!all,mode,uid,gid,time,link,uname' @a.tar",
      { cwd },
    );
    const found = out.trim().split("\n").slice(1).map((line) =>
      line.split(" ").sort()
    );
    const expected = entries.map((e) =>
      [
        `./${e.path.replaceAll("é", "\\303\\251")}`,
        `mode=${e.mode.toString(8)}`,
        `uid=${e.uid}`,
        `gid=${e.gid}`,
        `time=${+e.mtime / 1000}.0`,
        e.linkPath && `link=${e.linkPath}`,
        e.uname && `uname=${e.uname}`,
      ].filter(Boolean).sort()
    );
    assertEquals(new Set(found.map(String)), new Set(expected.map(String)));
  }, ["bsdtar"]);
}

diskTest(
  "all three read our sparse files, with extents of any length",
  async (cwd) => {
    const sparse = Array.from(
      { length: 30 },
      (_, i) => ({ offset: 100 + i * 3000, length: 7 + i * 50 }),
    );
    const body = new Uint8Array(100_000);
    for (const { offset, length } of sparse) body.set(noise(length), offset);
    for (const format of ["gnu", "pax", "ustar"] as const) {
      Deno.writeFileSync(
        `${cwd}/a.tar`,
        buildTar([{ path: "d/s", body, sparse, mtime: MTIME }], { format }),
      );
      for (
        const line of [
          "tar xf a.tar",
          "bsdtar xf a.tar",
          "python3 -W ignore -m tarfile -e a.tar",
        ]
      ) {
        assertEquals(
          sha256((await sh(`rm -rf d; ${line}; cat d/s`, { cwd })).bytes),
          sha256(body),
          `${format}: ${line}`,
        );
      }
    }
  },
  ["GNU tar", "bsdtar", "python3"],
);

diskTest("all three read sizes at and past ustar's limit", async (cwd) => {
  for (
    const [format, size] of [["v7", 8 ** 11 - 1], ["gnu", 8 ** 11], [
      "pax",
      8 ** 11,
    ], [undefined, 8 ** 11]] as const
  ) {
    // The headers alone are taken; a hole in the file stands for the body.
    const reader = writeTar(
      [{ path: "big", size, body: new ReadableStream() }],
      { format },
    ).getReader();
    const header = (await reader.read()).value!;
    await reader.cancel();
    Deno.writeFileSync(`${cwd}/a.tar`, join(header));
    Deno.truncateSync(`${cwd}/a.tar`, header.length + 8 ** 11 + 1024);
    for (const line of ["tar tvf", "bsdtar tvf", PYTHON]) {
      assertEquals(
        (await sh(`${line} a.tar`, { cwd })).out.match(/\b85899\d+/)?.[0],
        String(size),
      );
    }
  }
}, ["GNU tar", "bsdtar", "python3"]);
