// What the generated test cannot reach: that the worker is used at all, and how it
// behaves with a slow source, a failing disk or a failing callback.

import { assert, assertEquals, assertRejects } from "@std/assert";
import { extract, type ExtractOptions } from "../../../../io/fs/mod.ts";
import { buildTar } from "../../../../mod.ts";
import { archiveOf, hardlink, symlink } from "../../../support/archives.ts";
import {
  diskTest,
  DROP_ROOT,
  IS_ROOT,
  run,
  script,
  sh,
  snapshot,
} from "../../../support/system.ts";
import { countingTasks, HAS_CORES } from "../../../support/workers.ts";

const NAMES = Array.from({ length: 2100 }, (_, i) => `d/${i}`);
const FILES = NAMES.map((path) => ({ path, body: path }));

diskTest(
  "the worker is used with links, progress, modes and owners",
  async (cwd) => {
    const bytes = archiveOf(...FILES.flatMap((file) => [
      { ...file, mode: 0o666, uid: 7 },
      hardlink(`${file.path}.hard`, file.path),
      symlink(`${file.path}.soft`, "0"),
    ]));
    const choices: ExtractOptions[] = [{}, { onProgress() {} }, {
      preserveModes: true,
      preserveOwners: IS_ROOT,
    }];
    for (const [i, options] of choices.entries()) {
      const tasks = await countingTasks(() =>
        extract(bytes, `${cwd}/${i}`, options)
      );
      assertEquals(tasks > 0, HAS_CORES);
      // A task for each link would mean that each link waits for the worker.
      assert(tasks < 500, `${tasks} tasks`);
      const stats = NAMES.map((name) =>
        Deno.statSync(`${cwd}/${i}/${name}.hard`)
      );
      assertEquals(new Set(stats.map(({ nlink }) => nlink)), new Set([2]));
      if (options.preserveModes) {
        assertEquals(
          new Set(stats.map(({ mode }) => mode)),
          new Set([0o100666]),
        );
      }
      if (options.preserveOwners) {
        assertEquals(
          new Set(stats.map(({ uid }) => uid)),
          new Set([7]),
        );
      }
    }
  },
);

diskTest("a job of a thousand files starts no worker", async (cwd) => {
  const bytes = archiveOf(...FILES.slice(0, 1000));
  assertEquals(await countingTasks(() => extract(bytes, cwd)), 0);
});

diskTest(
  "a file is whole when its end is reported, even while the source stalls",
  async (cwd) => {
    const bytes = archiveOf(...FILES);
    const caughtUp = Promise.withResolvers<void>();
    async function* source() {
      yield bytes.subarray(0, 300 * 1024);
      await caughtUp.promise;
      // An idle worker ends by itself, and another takes over.
      await new Promise((resolve) => setTimeout(resolve, 1100));
      yield bytes.subarray(300 * 1024);
    }
    const seen: string[] = [];
    const onProgress: ExtractOptions["onProgress"] = ({ type, entry }) => {
      if (type === "file-end") {
        seen.push(Deno.readTextFileSync(`${cwd}/${entry.path}`));
      }
      if (seen.length === 300) caughtUp.resolve();
    };
    await countingTasks(() => extract(source(), cwd, { onProgress }));
    assertEquals(seen, NAMES);
  },
);

diskTest(
  "a callback that throws ends the job, and is not called again",
  async (cwd) => {
    let ends = 0;
    const onProgress: ExtractOptions["onProgress"] = ({ type }) => {
      if (type === "file-end" && ++ends >= 400) throw new RangeError();
    };
    await countingTasks(() =>
      assertRejects(
        () => extract(archiveOf(...FILES), cwd, { onProgress }),
        RangeError,
      )
    );
    assertEquals(ends, 400);
    for (const line of snapshot(cwd).slice(1)) {
      assertEquals(
        ...line.split(": ") as [string, string],
      );
    }
  },
);

diskTest(
  "a file that the worker cannot write is one error, and nothing is printed",
  async (cwd) => {
    const large = { path: "d/large", body: "x".repeat(50_000) };
    Deno.writeFileSync(
      `${cwd}/a.tar`,
      archiveOf(
        ...FILES.toSpliced(300, 0, large),
        hardlink("d/link", large.path),
      ),
    );
    const command = script(
      cwd,
      `import { countingTasks } from "${
        import.meta.resolve("../../../support/workers.ts")
      }";
    Deno.addSignalListener("SIGXFSZ", () => {});
    new Deno.Command("prlimit", { args: ["--fsize=9000", "--pid=" + Deno.pid] }).outputSync();
    const onError = ({ path }) => console.log(path.split("/").pop());
    await countingTasks(async () => {
      const { files } = await fs.extract("a.tar", "out", { onError });
      console.log(files, [...Deno.readDirSync("out/d")].length);
    });`,
    );
    const { out, err } = await run(command, { cwd });
    assertEquals([out, err], ["large\nlink\n2100 2100\n", ""]);
  },
  ["prlimit"],
);

diskTest(
  "the worker replaces old files, and leaves their other names alone",
  async (cwd) => {
    const old = FILES.map(({ path }) => ({ path, body: "old" }));
    await extract(archiveOf(...old, hardlink("twin", "d/2000")), cwd);
    const tasks = await countingTasks(() => extract(archiveOf(...FILES), cwd));
    assertEquals(tasks > 0, HAS_CORES);
    const expected = [
      "d/",
      ...NAMES.map((name) => `${name}: ${name}`),
      "twin: old",
    ];
    assertEquals(snapshot(cwd).sort(), expected.sort());
  },
);

diskTest(
  "milliseconds are exact under preserveModes, on both threads",
  async (cwd) => {
    const files = FILES.map((file, i) => ({
      ...file,
      mtime: new Date(1_704_164_645_000 + i),
    }));
    const bytes = buildTar(files, { format: "pax" });
    await countingTasks(() => extract(bytes, cwd, { preserveModes: true }));
    const { out } = await run(["stat", "-c", "%.9Y", ...NAMES], { cwd });
    const expected = files.map(({ mtime }) =>
      `${(+mtime / 1000).toFixed(3)}000000`
    );
    assertEquals(out.trim().split("\n"), expected);
  },
  ["stat"],
);

diskTest(
  "the last entry is written, though it waits for a second reading",
  async (cwd) => {
    const bytes = archiveOf(
      { path: "skip", body: "text" },
      ...FILES,
      hardlink("d/link", "skip"),
    );
    await countingTasks(() => extract(bytes, cwd, { exclude: ["skip"] }));
    assertEquals(Deno.readTextFileSync(`${cwd}/d/link`), "text");
  },
);

diskTest(
  "nothing is replaced after a file in a read-only directory",
  async (cwd) => {
    const entries = [...FILES, { path: "locked/a" }, {
      path: "later",
      mode: 0o4644,
    }];
    const version = (body: string) =>
      archiveOf(...entries.map((entry) => ({ ...entry, body })));
    await extract(version("old"), `${cwd}/out`);
    Deno.writeFileSync(`${cwd}/new.tar`, version("new"));
    await sh("chmod -R a+rwX .; chmod 555 out/locked", { cwd });
    const command = script(
      cwd,
      `import { countingTasks } from "${
        import.meta.resolve("../../../support/workers.ts")
      }";
    ${DROP_ROOT}
    await countingTasks(() => fs.extract("new.tar", "out").catch(({ code }) => console.log(code)));`,
    );
    assertEquals((await run(command, { cwd })).out, "io\n");
    const textOf = (path: string) =>
      Deno.readTextFileSync(`${cwd}/out/${path}`);
    assertEquals(["d/2099", "locked/a", "later"].map(textOf), [
      "new",
      "old",
      "old",
    ]);
  },
);
