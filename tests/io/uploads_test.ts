// An archive from a stranger costs little under a server's limits, and an error says
// whether the archive or the server is to blame.

import { assertEquals, assertRejects } from "@std/assert";
import { gzipSync } from "node:zlib";
import { extract, extractEntries } from "../../io/fs/mod.ts";
import { openTar, parseTar, TarError } from "../../mod.ts";
import {
  archiveOf,
  END,
  fails,
  hardlink,
  join,
  member,
  pax,
  readAll,
  symlink,
} from "../support/archives.ts";
import { whileFailing } from "../support/calls.ts";
import { serving } from "../support/server.ts";
import { diskTest, run, script, snapshot } from "../support/system.ts";

const LIMITS = { entries: 1000, totalSize: 50e6, bufferSize: 64 * 2 ** 20 };
/** A child is killed at these caps on its heap and its time. All its memory is checked afterwards. */
const MAX_HEAP_MIB = 192;
const MAX_PEAK_MIB = 300;
const MAX_CPU_SECONDS = 30;

function times<T>(count: number, make: (i: number) => T): T[] {
  return Array.from({ length: count }, (_, i) => make(i));
}

/** A PAX header whose one value is that many bytes, none of them UTF-8. */
function binaryRecord(keyword: string, length: number, typeflag = "x") {
  const rest = ` ${keyword}=\n`.length + length;
  const start = `${rest + String(rest).length} ${keyword}=`;
  const body = join(start, new Uint8Array(length).fill(0xc0), "\n");
  return member({ name: "pax", typeflag }, body);
}

const FILE = member({ name: "file" });
const LINK = member({ name: "link", typeflag: "2" });

/** Each upload at a given scale, and its outcome: a limit, or the number of entries made. */
const UPLOADS: Record<
  string,
  (scale: number) => [Uint8Array, string | number]
> = {
  "a huge target in a GNU header"(scale) {
    const target = new Uint8Array(1.6e6 * scale).fill(0xc0);
    return [join(member({ typeflag: "K" }, target), LINK, END), "nameSize"];
  },
  "a huge path in a PAX record": (scale) => [
    join(binaryRecord("path", 4e5 * scale), FILE, END),
    "nameSize",
  ],
  "a global record over many entries": (scale) => [
    join(
      binaryRecord("comment", 4e5 * scale, "g"),
      ...times(
        50 * scale,
        (i) => join(pax({ uid: "1" }), member({ name: `${i}` })),
      ),
      END,
    ),
    50 * scale,
  ],
  "many global headers": (scale) => [
    join(
      ...times(1000 * scale, (i) => pax({ [`key${i}`]: "v" }, "g")),
      FILE,
      END,
    ),
    1,
  ],
  "paths that imply many directories": (scale) => [
    archiveOf(
      ...times(10 * scale, (i) => ({ path: `${i}/`.repeat(200) + "f" })),
    ),
    "entries",
  ],
  "symlinks that wind through a deep directory"(scale) {
    const detour = "w/".repeat(300) + "../".repeat(300);
    const links = times(
      20 * scale,
      (i) => symlink(`s${i}`, `${detour}s${i >> 1}x`),
    );
    const tar = archiveOf({ path: "w/".repeat(300) + "f" }, ...links);
    return [tar, 1 + links.length];
  },
  "hard links that each name the next"(scale) {
    const links = times(90 * scale, (i) => hardlink(`h${i}`, `h${i + 1}`));
    const tar = archiveOf(...links, { path: `h${links.length}`, body: "x" });
    return [tar, 1 + links.length];
  },
  "a sparse file that is all hole"(scale) {
    const size = String(1e11 * scale);
    const map = { "GNU.sparse.size": size, "GNU.sparse.map": `${size},0` };
    return [
      join(pax({ ...map, "GNU.sparse.numblocks": "1" }), FILE, END),
      "totalSize",
    ];
  },
};

const EXTRACT = String.raw`
  const [upload, out] = Deno.args;
  try {
    const { files, links } = await fs.extract(upload, out, { limits: ${
  JSON.stringify(LIMITS)
} });
    console.log(files + links);
  } catch (error) {
    if (error.code !== "limit" || !error.isArchiveFault) throw error;
    console.log(/limits\.(\w+)/.exec(error.message)[1]);
  }
  const status = Deno.readTextFileSync("/proc/self/status");
  const peak = /VmHWM:\s*(\d+) kB/.exec(status)[1] / 1024;
  if (peak > ${MAX_PEAK_MIB}) throw new Error("It took " + peak + " MiB");`;

for (const [name, make] of Object.entries(UPLOADS)) {
  diskTest(`${name}: both sizes stay within the caps`, async (cwd) => {
    const flags = ["-A", `--v8-flags=--max-old-space-size=${MAX_HEAP_MIB}`];
    const command = [
      "prlimit",
      `--cpu=${MAX_CPU_SECONDS}`,
      ...script(cwd, EXTRACT, flags),
    ];
    for (const scale of [1, 10]) {
      const [tar, outcome] = make(scale);
      Deno.writeFileSync(`${cwd}/upload`, gzipSync(tar, { level: 1 }));
      const { code, out, err } = await run([...command, "upload", `${scale}`], {
        cwd,
      });
      assertEquals(
        [code, out, err],
        [0, `${outcome}\n`, ""],
        `at ${scale} times`,
      );
    }
  }, ["prlimit"]);
}

Deno.test("a path or a target may have 64 KiB by default", async () => {
  const fitting = "é".repeat(2 ** 15);
  for (
    const [keyword, entry] of [["path", FILE], ["linkpath", LINK]] as const
  ) {
    const tarWith = (name: string) =>
      join(pax({ [keyword]: name }), entry, END);
    assertEquals(parseTar(tarWith(fitting)).length, 1);
    for (const read of [parseTar, readAll, openTar]) {
      await fails(() => read(tarWith(`${fitting}x`)), "limit", "nameSize");
    }
  }
});

diskTest(
  "nameSize can be lowered, raised, and set for any entries",
  async (cwd) => {
    const limits = { nameSize: 5 };
    await extract(archiveOf({ path: "12345/" }), cwd, { limits });
    for (const entry of [{ path: "123456" }, symlink("s", "123456")]) {
      await fails(() => extract(archiveOf(entry), cwd, { limits }), "limit");
      await fails(() => extractEntries([entry], cwd, { limits }), "limit");
    }
    assertEquals(snapshot(cwd), ["12345/"]);
    const path = "p".repeat(1e5);
    const raised = { limits: { nameSize: 1e5 } };
    assertEquals(parseTar(archiveOf({ path }), raised)[0].path, path);
  },
);

diskTest("each implied directory counts once under entries", async (cwd) => {
  const tar = archiveOf({ path: "a/b/one" }, { path: "a/b/two" }, {
    path: "a/",
  });
  await extract(tar, `${cwd}/four`, { limits: { entries: 4 } });
  assertEquals(snapshot(`${cwd}/four`), [
    "a/",
    "a/b/",
    "a/b/one: ",
    "a/b/two: ",
  ]);
  await fails(
    () => extract(tar, `${cwd}/three`, { limits: { entries: 3 } }),
    "limit",
    "limits.entries",
  );
  assertEquals(snapshot(`${cwd}/three`), ["a/", "a/b/", "a/b/one: "]);
});

async function isArchiveFault(job: () => Promise<unknown>) {
  return (await assertRejects(job, TarError)).isArchiveFault;
}

diskTest("what is wrong with an upload is the archive's fault", async (cwd) => {
  const sound = archiveOf({ path: "f", body: "content" });
  const uploads: Record<string, Uint8Array> = {
    "text": join("Dear support team"),
    "cut": sound.subarray(0, 515),
    "bad gzip": join(gzipSync(sound)).fill(0, -8),
    "lz4": Uint8Array.of(0x04, 0x22, 0x4d, 0x18),
    "later volume": join(member({ name: "f", typeflag: "M" }), END),
    "parent path": archiveOf({ path: "../f" }),
    "symlink out": archiveOf(symlink("s", "../..")),
    "symlink loop": archiveOf(symlink("s", "s"), { path: "s/f" }),
    "directory below a file": archiveOf({ path: "f" }, { path: "f/g/h/" }),
    "file over a directory": archiveOf({ path: "d/f" }, { path: "d" }),
    "link to a directory": archiveOf({ path: "d/" }, hardlink("h", "d")),
    "link to itself": archiveOf(hardlink("h", "h")),
    "long path": archiveOf({ path: `${"n".repeat(200)}/`.repeat(30) + "f" }),
    "long target": archiveOf(symlink("s", "t/".repeat(3000))),
    "empty target": archiveOf(symlink("s", "")),
  };
  for (const [name, tar] of Object.entries(uploads)) {
    for (const atomic of [false, true]) {
      const job = () => extract(tar, `${cwd}/${name} ${atomic}`, { atomic });
      assertEquals(await isArchiveFault(job), true, name);
    }
  }
});

diskTest(
  "what is wrong with the machine is not the archive's fault",
  async (cwd) => {
    const tar = archiveOf({ path: "f" }, hardlink("h", "f"));
    Deno.symlinkSync("loop", `${cwd}/loop`);
    const jobs: Record<string, () => Promise<unknown>> = {
      "no such file": () => extract(`${cwd}/absent.tar`, `${cwd}/1`),
      "bad destination": () => extract(tar, `${cwd}/loop/out`),
      "full disk": () =>
        whileFailing("linkSync", "ENOSPC", () => extract(tar, `${cwd}/2`)),
      "failing disk": () =>
        whileFailing(
          "renameSync",
          "EIO",
          () => extract(tar, `${cwd}/3`, { atomic: true }),
        ),
      "refusing server": () =>
        serving(
          () => new Response(null, { status: 404 }),
          (url) => extract(url, `${cwd}/4`),
        ),
    };
    for (const [name, job] of Object.entries(jobs)) {
      assertEquals(await isArchiveFault(job), false, name);
    }
  },
);
