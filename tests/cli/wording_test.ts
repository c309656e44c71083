// Messages are for people: no name or error is mistaken for a part of one.

import { assertEquals, assertRejects } from "@std/assert";
import { extract } from "../../io/fs/mod.ts";
import { buildTar, type TarSource } from "../../mod.ts";
import { fails, MTIME, noise, texts } from "../support/archives.ts";
import { diskTest, run, sh } from "../support/system.ts";
import { command, tartan } from "./command.ts";

const tartanWith = (cwd: string, ...args: string[]) =>
  run([...command(), ...args], { cwd });

diskTest("a name that reads like advice is shown as it is", async (cwd) => {
  const names = [
    "gzip, or a plug-in.txt",
    "notes; set allowUnsafePaths to keep it",
    "how to use readTar",
  ];
  const { code, err } = await tartanWith(cwd, "-cf", "a.tar", ...names);
  assertEquals(code, 2);
  assertEquals(
    err.split("\n").slice(0, names.length),
    names.map((name) =>
      `tartan: Cannot find "${cwd}/${name}": no such file or directory`
    ),
  );
});

diskTest(
  "a message is not cut at a comma or a quote in a name",
  async (cwd) => {
    const name = "Doe, open 'draft' (os error 2)";
    Deno.symlinkSync(`${name}.target`, `${cwd}/${name}`);
    const { code, err } = await tartanWith(cwd, "-chf", "a.tar", name);
    assertEquals([code, err.split("\n")[0]], [
      2,
      `tartan: Cannot follow "${cwd}/${name}": it is a symlink to "${name}.target", which is missing`,
    ]);
  },
);

diskTest("the warning names the whole prefix that was removed", async (cwd) => {
  await sh("mkdir -p d/e; touch d/f", { cwd });
  const { code, err } = await tartan("-cf a.tar d/e/../f", { cwd });
  assertEquals([code, err], [
    0,
    'tartan: Removing the leading "d/e/../" from member names\n',
  ]);
  assertEquals(await texts(Deno.readFileSync(`${cwd}/a.tar`)), ["f: "]);
});

Deno.test("a plug-in's error is damage, whatever its words", async () => {
  for (
    const words of ["bad allocation map", "out of memory", "unexpected end tag"]
  ) {
    const cause = new Error(words);
    const next = () => Promise.reject(cause);
    const decompress = () => ({ [Symbol.asyncIterator]: () => ({ next }) });
    const plugins = [{ name: "mine", detect: () => true, decompress }];
    const read = () => texts(noise(1000), { plugins });
    assertEquals((await fails(read, "compression", words)).cause, cause);
  }
});

Deno.test("ranges without a size are refused as such, and not called empty", async () => {
  const read = () => Promise.resolve(buildTar([{ path: "a" }]));
  for (const size of [undefined, null, NaN, -1, "1536"]) {
    await assertRejects(
      () => texts({ size, read } as TarSource),
      TypeError,
      "size is not a number of bytes",
    );
  }
});

diskTest("preserveTimes is on by default, and -m turns it off", async (cwd) => {
  const paths = ["d/", "d/a"];
  const tar = buildTar(paths.map((path) => ({ path, mtime: MTIME })));
  Deno.writeFileSync(`${cwd}/a.tar`, tar);
  await extract(tar, `${cwd}/default`);
  await extract(tar, `${cwd}/off`, { preserveTimes: false });
  Deno.mkdirSync(`${cwd}/flag`);
  assertEquals((await tartan("-xmf a.tar -C flag", { cwd })).code, 0);
  const isKept = (directory: string) =>
    paths.map((path) =>
      +Deno.statSync(`${cwd}/${directory}/${path}`).mtime! === +MTIME
    );
  assertEquals(isKept("default"), [true, true]);
  assertEquals(isKept("off"), [false, false]);
  assertEquals(isKept("flag"), [false, false]);
});
