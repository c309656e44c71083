// Two entries never become one file. Disks that ignore case are in exfat_test.ts.

import { assert, assertEquals } from "@std/assert";
import {
  extract,
  extractEntries,
  type ExtractOptions,
} from "../../io/fs/mod.ts";
import { buildTar, parseTar, readTar, type TarError } from "../../mod.ts";
import { residentCommand } from "../cli/command.ts";
import {
  archiveOf,
  END,
  fails,
  hardlink,
  join,
  member,
  symlink,
} from "../support/archives.ts";
import { diskTest, ROOT, run, script, snapshot } from "../support/system.ts";

const { tartan } = residentCommand();

type Entry = Parameters<typeof archiveOf>[number];

function file(path: string, body: string, seconds = 100) {
  return { path, body, mtime: new Date(seconds * 1000) };
}

function plant(path: string, text: string, seconds: number) {
  Deno.writeTextFileSync(path, text);
  Deno.utimeSync(path, seconds, seconds);
}

async function collides(job: () => unknown, first: string, second: string) {
  const { message, path } = await fails(job, "io", `"${first}"`);
  assert(message.includes(`"${second}"`), message);
  assertEquals(path, second);
}

diskTest(
  "of one name twice the last wins, however it is spelled",
  async (cwd) => {
    const spellings = ["lib/x", "./lib/x", "lib//x", "lib/./x"];
    for (const first of spellings) {
      for (const last of spellings) {
        const out = Deno.makeTempDirSync({ dir: cwd });
        await extract(archiveOf(file(first, "first"), file(last, "last")), out);
        assertEquals(snapshot(out), ["lib/", "lib/x: last"]);
      }
    }
  },
);

diskTest("two spellings are still one name under strip", async (cwd) => {
  const tar = archiveOf(file("top/./x", "first"), file("top//x", "last"));
  await extract(tar, cwd, { strip: 1 });
  assertEquals(snapshot(cwd), ["x: last"]);
});

diskTest("directories merge, even under different names", async (cwd) => {
  const tar = archiveOf(
    { path: "client/docs/" },
    file("client/docs/ui", "1"),
    { path: "server/docs/" },
    file("server/docs/api", "2"),
  );
  await extract(tar, cwd, { strip: 1 });
  assertEquals(snapshot(cwd), ["docs/", "docs/api: 2", "docs/ui: 1"]);
});

diskTest(
  "a second name for one path fails, whatever the types",
  async (cwd) => {
    const large = "x".repeat(300_000);
    const kinds: ((path: string) => Entry)[] = [
      (path) => file(path, path),
      (path) => file(path, path + large),
      (path) => symlink(path, path.slice(0, 2)),
      (path) => hardlink(path, `${path}-target`),
      (path) => ({ path, type: "directory" }),
    ];
    const targets = [file("en/help-target", "1"), file("fr/help-target", "2")];
    const map: ExtractOptions["map"] = (header) =>
      header.path.endsWith("help") ? { ...header, path: "help" } : header;
    for (const [i, first] of kinds.entries()) {
      const alone = `${cwd}/${i}`;
      await extract(archiveOf(...targets, first("en/help")), alone, { map });
      for (const [k, second] of kinds.entries()) {
        const entries = [first("en/help"), second("fr/help")];
        if (entries.every(({ type }) => type === "directory")) continue;
        const [tar, out] = [
          archiveOf(...targets, ...entries),
          `${cwd}/${i}-${k}`,
        ];
        await collides(() => extract(tar, out, { map }), "en/help", "fr/help");
        assertEquals(snapshot(out), snapshot(alone));
      }
    }
  },
);

const LOCALES = archiveOf(
  file("en/help", "Help"),
  file("fr/help", "Aide"),
  file("fr/menu", "Menu"),
);

diskTest("no value of existing hides a collision", async (cwd) => {
  for (
    const existing of ["overwrite", "keep", "keep-newer", "refuse"] as const
  ) {
    const out = `${cwd}/${existing}`;
    const job = () => extract(LOCALES, out, { strip: 1, existing });
    await collides(job, "en/help", "fr/help");
    assertEquals(snapshot(out), ["help: Help"]);
  }
});

diskTest(
  "onError gets a collision, and the report counts one file",
  async (cwd) => {
    const errors: TarError[] = [];
    const { files, skipped } = await extract(LOCALES, cwd, {
      strip: 1,
      onError: (error) => errors.push(error),
    });
    assertEquals(snapshot(cwd), ["help: Help", "menu: Menu"]);
    assertEquals([files, errors.map(({ path }) => path)], [2, ["fr/help"]]);
    assertEquals(skipped.map(({ reason }) => reason), ["failed"]);
  },
);

diskTest("entries that with() gives one name collide", async (cwd) => {
  async function* flattened() {
    for await (const entry of readTar(LOCALES)) {
      yield entry.with({ path: entry.path.slice(3) });
    }
  }
  await collides(() => extractEntries(flattened(), cwd), "en/help", "fr/help");
  assertEquals(snapshot(cwd), ["help: Help"]);
});

diskTest("names that meet through a symlink collide", async (cwd) => {
  const tar = archiveOf(
    file("usr/bin/sh", "dash"),
    symlink("bin", "usr/bin"),
    file("bin/sh", "bash"),
  );
  const job = () => extract(tar, cwd, { throughLinks: true });
  await collides(job, "usr/bin/sh", "bin/sh");
  assertEquals(Deno.readTextFileSync(`${cwd}/usr/bin/sh`), "dash");
});

diskTest("a collision is found after thousands of files", async (cwd) => {
  const many = Array.from({ length: 2500 }, (_, i) => file(`a/${i}`, `${i}`));
  const tar = archiveOf(...many, file("b/2499", "other"));
  const job = () => extract(tar, `${cwd}/out`, { strip: 1 });
  await collides(job, "a/2499", "b/2499");
  assertEquals(Deno.readTextFileSync(`${cwd}/out/2499`), "2499");
});

diskTest("names that Windows' rules make one collide", async (cwd) => {
  // There a backslash separates components, and a colon is moved to U+F03A.
  const pairs = [["d/f", "d\\f"], ["at 9:30", "at 9\uf03a30"]];
  for (const [i, [first, second]] of pairs.entries()) {
    const tar = archiveOf(file(first, "first"), file(second, "second"));
    Deno.writeFileSync(`${cwd}/${i}.tar`, tar);
  }
  Deno.writeTextFileSync(
    `${cwd}/windows.js`,
    `process.getBuiltinModule("node:path");
    Object.defineProperty(Deno, "build", { value: { ...Deno.build, os: "windows" } });
    const { extract } = await import("${ROOT}/io/fs/mod.ts");
    for (const name of ["0.tar", "1.tar"]) {
      await extract(name, "out").catch((error) => console.log(error.path));
    }`,
  );
  const deno = script(cwd, "").slice(0, -1);
  const { out, err } = await run([...deno, "windows.js"], { cwd });
  assertEquals([out, err], ["d\\f\nat 9\uf03a30\n", ""]);
  assertEquals(snapshot(`${cwd}/out`), [
    "at 9\uf03a30: first",
    "d/",
    "d/f: first",
  ]);
});

diskTest(
  "a disk that tells case and form apart gets every file",
  async (cwd) => {
    const names = ["Notes", "notes", "notes.", "\u00e5", "a\u030a"];
    await extract(archiveOf(...names.map((name) => file(name, name))), cwd);
    assertEquals(snapshot(cwd), names.sort().map((name) => `${name}: ${name}`));
  },
);

diskTest(
  "a name that the code page cannot read keeps its bytes",
  async (cwd) => {
    // Shift JIS has no character for the bytes FD and FE. 93 FA is "日".
    const stored = ["x\udcfd", "x\udcfe", "\udc93\udcfa"];
    const tar = join(...stored.map((name, i) => member({ name }, `${i}`)), END);
    const options = { encoding: "shift_jis" };
    const copy = buildTar(parseTar(tar, options), { format: "gnu" });
    assertEquals(parseTar(copy).map(({ path }) => path), [
      "x\udcfd",
      "x\udcfe",
      "日",
    ]);
    await extract(tar, cwd, options);
    assertEquals(snapshot(cwd).map((line) => line.at(-1)), ["0", "1", "2"]);
  },
);

diskTest("existing does not apply to the job's own files", async (cwd) => {
  const tar = archiveOf(file("log", "newer", 200), file("./log", "last", 100));
  for (const existing of ["keep", "keep-newer", "refuse"] as const) {
    const { skipped } = await extract(tar, `${cwd}/${existing}`, { existing });
    assertEquals([snapshot(`${cwd}/${existing}`), skipped], [
      ["log: last"],
      [],
    ]);
  }
});

diskTest("keep holds an old file against every repeat", async (cwd) => {
  plant(`${cwd}/log`, "mine", 1);
  const tar = archiveOf(file("log", "first"), file("log", "last"));
  const { files } = await extract(tar, cwd, { existing: "keep" });
  assertEquals([snapshot(cwd), files], [["log: mine"], 0]);
});

diskTest("keep-newer compares each repeat with the old file", async (cwd) => {
  const rows: [times: number[], winner: string][] = [
    [[900, 700], "700"],
    [[700, 300], "700"],
    [[300, 700], "700"],
    [[900, 300, 600], "600"],
    [[300, 400], "mine"],
  ];
  for (const [times, winner] of rows) {
    plant(`${cwd}/log`, "mine", 500);
    const tar = archiveOf(...times.map((time) => file("log", `${time}`, time)));
    await extract(tar, cwd, { existing: "keep-newer" });
    assertEquals([times, snapshot(cwd)], [times, [`log: ${winner}`]]);
  }
});

diskTest("the command's GNU flags keep GNU tar's meaning", async (cwd) => {
  Deno.writeFileSync(`${cwd}/locales.tar`, LOCALES);
  const repeated = archiveOf(file("help", "first"), file("help", "last"));
  Deno.writeFileSync(`${cwd}/repeated.tar`, repeated);
  // deno-fmt-ignore
  const rows: [args: string, status: number, help: string][] = [
    ["-xf locales.tar --strip-components=1", 0, "Aide"],
    ["-xf locales.tar --transform=s,.*/,,",  0, "Aide"],
    ["-xf repeated.tar",                     0, "last"],
    ["-xf repeated.tar --skip-old-files",    0, "first"],
    ["-xf repeated.tar -k",                  2, "first"],
  ];
  for (const [args, status, help] of rows) {
    const out = Deno.makeTempDirSync({ dir: cwd });
    const { code } = await tartan(`${args} -C ${out}`, { cwd });
    const text = Deno.readTextFileSync(`${out}/help`);
    assertEquals([args, code, text], [args, status, help]);
  }
});

diskTest(
  "an absolute name and its relative twin are two names",
  async (cwd) => {
    for (const [i, [first, second]] of [["/a", "a"], ["a", "/a"]].entries()) {
      const archive = archiveOf(file(first, "first"), file(second, "second"));
      await collides(() => extract(archive, `${cwd}/${i}`), first, second);
      assertEquals(snapshot(`${cwd}/${i}`), ["a: first"]);
    }
    await extract(
      archiveOf(file("/a", "first"), file("//a", "second")),
      `${cwd}/same`,
    );
    assertEquals(snapshot(`${cwd}/same`), ["a: second"]);
  },
);
