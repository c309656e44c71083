// One troubled file or name costs only itself.

import { assertEquals, assertMatch } from "@std/assert";
import { noise, texts } from "../support/archives.ts";
import { diskTest, run, sh } from "../support/system.ts";
import { command, tartan } from "./command.ts";

const TARTAN = command().join(" ");
const shell = (line: string, cwd: string) => run(["sh", "-c", line], { cwd });
const contents = (cwd: string) => texts(Deno.readFileSync(`${cwd}/a.tar`));

diskTest(
  "a file that fails while it is read leaves the others",
  async (cwd) => {
    await sh("printf a >a; printf z >z", { cwd });
    const injecting = (calls: string, how: string) =>
      shell(
        `strace -f -qq -o /dev/null -P ${cwd}/bad -e trace=${calls} -e inject=${calls}:${how} ${TARTAN} -cf a.tar a bad z`,
        cwd,
      );
    for (const size of [3, 100_000]) {
      Deno.writeFileSync(`${cwd}/bad`, noise(size));
      const { code, err } = await injecting("read,pread64", "error=EIO");
      assertEquals(code, 2);
      assertMatch(err, /bad.*zeros/);
      const zeros = "\0".repeat(size);
      assertEquals(await contents(cwd), ["a: a", `bad: ${zeros}`, "z: z"]);
      // It is opened once, so it cannot vanish between two openings.
      assertEquals((await injecting("openat", "error=ENOENT:when=2")).code, 0);
    }
  },
  ["strace"],
);

diskTest("a bad name among the operands leaves the others", async (cwd) => {
  await sh("printf a >a", { cwd });
  for (const name of ["''", "' '", "file://h/x", "a/."]) {
    const { code } = await shell(
      `rm -f a.tar; ${TARTAN} -cf a.tar a ${name}`,
      cwd,
    );
    assertEquals([name, code, await contents(cwd)], [name, 2, ["a: a"]]);
  }
});

diskTest("what a tag leaves out cannot fail", async (cwd) => {
  await sh("mkdir d; touch d/TAG; ln -s gone d/link", { cwd });
  const { code, err } = await tartan("-chf a.tar --exclude-tag=TAG d", { cwd });
  assertEquals([code, err], [0, ""]);
  assertEquals(await contents(cwd), ["d: ", "d/TAG: "]);
});

diskTest("-u compares a file's own time, and not the clamped", async (cwd) => {
  const clamp = "--mtime=2020-01-01 --clamp-mtime";
  await sh(
    `printf 1 >a; ${TARTAN} -cf a.tar ${clamp} a; printf 2 >a; ${TARTAN} -uf a.tar ${clamp} a`,
    { cwd },
  );
  assertEquals(await contents(cwd), ["a: 1", "a: 2"]);
});

diskTest("an edit through a descriptor ends", async (cwd) => {
  await sh(`printf a >a; printf b >b; ${TARTAN} -cf a.tar a`, { cwd });
  const limited = `timeout -s KILL 20 ${TARTAN}`;
  await sh(`${limited} -rf /dev/fd/3 b 3<>a.tar`, { cwd });
  const { code, err } = await shell(
    `${limited} --delete -f /dev/fd/3 b 3<>a.tar`,
    cwd,
  );
  assertEquals([code, await contents(cwd)], [2, ["a: a", "b: b"]]);
  assertMatch(err, /descriptor/);
});

diskTest("--remove-files syncs a file behind /dev/stdout", async (cwd) => {
  await sh("printf a >a", { cwd });
  const { code } = await shell(
    `strace -f -qq -o /dev/null -e trace=fsync -e inject=fsync:error=EIO ${TARTAN} -cf /dev/stdout --remove-files a >a.tar`,
    cwd,
  );
  assertEquals([code, Deno.readTextFileSync(`${cwd}/a`)], [2, "a"]);
}, ["strace"]);

diskTest("an empty name alone replaces no archive", async (cwd) => {
  await sh(`printf a >a; ${TARTAN} -cf a.tar a`, { cwd });
  const { code } = await shell(`${TARTAN} -cf a.tar ''`, cwd);
  assertEquals([code, await contents(cwd)], [2, ["a: a"]]);
});
