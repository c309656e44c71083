// What the generated test cannot reach: a worker that ends by itself, or only seems dead.

import { assertEquals } from "@std/assert";
import { extract, type ExtractOptions } from "../../../../io/fs/mod.ts";
import { Batch } from "../../../../io/fs/extract/batch.ts";
import { archiveOf, utf8 } from "../../../support/archives.ts";
import { diskTest, run, script } from "../../../support/system.ts";

const FORCED = { forcesWorker: true } as ExtractOptions;

diskTest(
  "a batch that outlasts its worker goes to the next one",
  async (cwd) => {
    const names = Array.from({ length: 400 }, (_, i) => `d/${i}`);
    const bytes = archiveOf(...names.map((path) => ({ path, body: path })));
    let hasPaused = false;
    const read = async (at: number, length: number) => {
      if (at > 0 && !hasPaused) {
        hasPaused = true;
        await new Promise((resolve) => setTimeout(resolve, 1100));
      }
      return bytes.slice(at, at + length);
    };
    const { files } = await extract({ size: bytes.length, read }, cwd, FORCED);
    assertEquals(files, 400);
    assertEquals(
      names.map((it) => Deno.readTextFileSync(`${cwd}/${it}`)),
      names,
    );
  },
);

diskTest(
  "a file that is taken back is written again, though the worker counts it",
  (cwd) => {
    const batch = new Batch();
    for (const name of "ab") batch.add(`${cwd}/${name}`, utf8(name), 0o644, -1);
    Deno.writeTextFileSync(`${cwd}/a`, "");
    // The worker finishes "a" between two looks at its count, and sees the cancel.
    let looks = 0;
    Object.defineProperty(batch, "done", { get: () => looks++ > 0 ? 1 : 0 });
    assertEquals([batch.takeBack(), [...Deno.readDirSync(cwd)]], [0, []]);
  },
);

diskTest(
  "a file that the worker cannot write is one error, and nothing is printed",
  async (cwd) => {
    const entries = ["a", "b", "c"].map((name) => (
      { path: `d/${name}`, body: name.repeat(name === "b" ? 50_000 : 1) }
    ));
    Deno.writeFileSync(`${cwd}/a.tar`, archiveOf(...entries));
    const command = script(
      cwd,
      `Deno.addSignalListener("SIGXFSZ", () => {});
    new Deno.Command("prlimit", { args: ["--fsize=9000", "--pid=" + Deno.pid] }).outputSync();
    const onError = ({ path }) => console.log(path.slice(-3));
    const { files } = await fs.extract("a.tar", "out", { forcesWorker: true, onError });
    console.log(files, [...Deno.readDirSync("out/d")].length);`,
    );
    const { out, err } = await run(command, { cwd });
    assertEquals([out, err], ["d/b\n2 2\n", ""]);
  },
  ["prlimit"],
);
