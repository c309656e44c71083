import { assertEquals, assertRejects } from "@std/assert";
import { pathToFileURL } from "node:url";
import {
  extract,
  pack,
  type PackOptions,
  readTree,
  type TreePath,
} from "../../../../io/fs/mod.ts";
import { tarSize, writeTar } from "../../../../mod.ts";
import {
  bytesOf,
  fails,
  noise,
  readAll,
  texts,
} from "../../../support/archives.ts";
import { diskTest, sh, sha256, snapshot } from "../../../support/system.ts";

const listing = async (paths: TreePath | TreePath[], options: PackOptions) =>
  (await readAll(pack(paths, options))).map(({ path, type, linkPath }) =>
    path + (linkPath && (type === "symlink" ? " -> " : " = ") + linkPath)
  );

diskTest(
  "link/ and link/. are the directory, and link is the link",
  async (cwd) => {
    await sh("mkdir -p v1/d; touch v1/d/a; ln -s v1 live", { cwd });
    assertEquals(await listing(".", { cwd: `${cwd}/live` }), [
      ".",
      "./d",
      "./d/a",
    ]);
    assertEquals(await listing("live/./", { cwd }), [
      "live/.",
      "live/./d",
      "live/./d/a",
    ]);
    assertEquals(await listing("live/", { cwd }), [
      "live",
      "live/d",
      "live/d/a",
    ]);
    assertEquals(await listing("live", { cwd }), ["live -> v1"]);
  },
);

diskTest(
  "a bad name costs only itself, and nothing if it is filtered out",
  async (cwd) => {
    await sh("mkdir t; touch t/{a,m$'\\xe8',m$'\\xe9',m\ufffd,z}", { cwd });
    const bad = [...Deno.readDirSync(`${cwd}/t`)].length - 3;
    const errors: string[] = [];
    const onError = ({ message }: Error) => errors.push(message);
    assertEquals(await listing("t", { cwd, onError }), [
      "t",
      "t/a",
      "t/m\ufffd",
      "t/z",
    ]);
    // Deno 2.5 leaves such names out of a directory's listing.
    assertEquals(
      errors.filter((message) => message.includes("UTF-8")).length,
      bad,
    );
    for (
      const options of [{ exclude: ["m*"] }, {
        filter: ({ path }: { path: string }) => path[2] !== "m",
      }]
    ) {
      assertEquals(await listing("t", { cwd, ...options }), [
        "t",
        "t/a",
        "t/z",
      ]);
    }
  },
);

diskTest(
  "a path that vanishes or dangles fails the job only if it is wanted",
  async (cwd) => {
    const packed = async (wanted: RegExp) => {
      await sh("rm -rf t; mkdir t; touch t/{a,b}; ln -s gone t/c", { cwd });
      const filter = ({ path }: { path: string }) => {
        if (path === "t/a") Deno.removeSync(`${cwd}/t/b`);
        return wanted.test(path);
      };
      return listing("t", { cwd, followSymlinks: true, filter });
    };
    assertEquals(await packed(/[ta]$/), ["t", "t/a"]);
    await fails(() => packed(/[tab]$/), "io", "no such file");
    await fails(() => packed(/[tac]$/), "io", 'symlink to "gone"');
  },
);

diskTest(
  "a file that changes at the same size while it is read fails",
  async (cwd) => {
    for (const isChanged of [false, true]) {
      await sh("head -c 2M /dev/zero >db; touch -d @5 db", { cwd });
      const codes: string[] = [];
      await bytesOf(pack("db", {
        cwd,
        onError: ({ code }) => codes.push(code),
        onProgress({ bytes }) {
          if (isChanged && bytes === 2 ** 20) {
            Deno.writeFileSync(`${cwd}/db`, noise(2 ** 21));
          }
        },
      }));
      assertEquals(codes, isChanged ? ["size-mismatch"] : []);
    }
  },
);

diskTest(
  "prefix puts every name under a directory, and exclude ignores ./",
  async (cwd) => {
    await sh(
      "mkdir -p lib/test test; touch lib/{a.js,a.map,test/t} test/t; ln lib/a.js b.js",
      { cwd },
    );
    assertEquals(
      await listing(".", {
        cwd,
        prefix: "package/",
        exclude: ["*.map", "lib/test", "test/t"],
      }),
      [
        "package",
        "package/b.js",
        "package/lib",
        "package/lib/a.js = package/b.js",
        "package/test",
      ],
    );
    assertEquals(
      await listing("./b.js", { cwd: pathToFileURL(cwd), prefix: "p" }),
      ["p/b.js"],
    );
    await assertRejects(
      () => listing(".", { cwd, exclude: "*.map" as never }),
      TypeError,
      "array",
    );
  },
);

diskTest(
  "a file named twice and a symlink with two links are stored once",
  async (cwd) => {
    await sh("mkdir d; echo a >d/a; ln -s a d/l; ln d/l d/m", { cwd });
    const paths = ["d/a", "d"];
    assertEquals(await listing(paths, { cwd }), [
      "d/a",
      "d",
      "d/a = d/a",
      "d/l -> a",
      "d/m = d/l",
    ]);
    const bytes = await bytesOf(pack(paths, { cwd }));
    assertEquals(await tarSize(readTree(paths, { cwd })), bytes.length);
    await extract(bytes, `${cwd}/out`);
    assertEquals(snapshot(`${cwd}/out/d`), snapshot(`${cwd}/d`));
    assertEquals(Deno.lstatSync(`${cwd}/out/d/m`).nlink, 2);
    // The digest of the first release: reproducible archives store them again.
    assertEquals(
      sha256(
        await bytesOf(
          writeTar(readTree(paths, { cwd }), { reproducible: true }),
        ),
      ),
      "81e430c760045c5da3a1465f46b9557bbc7315d9b47981ffe42d84f6d9e4ff02",
    );
  },
);

diskTest(
  "no link is made to a name that another file has taken since",
  async (cwd) => {
    await sh("mkdir 1 2; printf 1 >1/a; printf 2 >2/a; ln 1/a 1/b", { cwd });
    const paths = ["1/a", "2/a", "1/b"].map(([directory, , path]) => ({
      path,
      cwd: `${cwd}/${directory}`,
    }));
    assertEquals(await texts(pack(paths)), ["a: 1", "a: 2", "b: 1"]);
  },
);

diskTest(
  "a file that is rewritten between two walks is stored anew",
  async (cwd) => {
    async function* days() {
      for (const day of ["mon", "tue", "wed"]) {
        Deno.writeTextFileSync(`${cwd}/a`, day);
        Deno.utimeSync(`${cwd}/a`, 0, 0);
        if (day === "mon") Deno.linkSync(`${cwd}/a`, `${cwd}/twin`);
        yield* readTree("a", { cwd, prefix: day });
      }
    }
    assertEquals(await texts(writeTar(days())), [
      "mon/a: mon",
      "tue/a: tue",
      "wed/a: wed",
    ]);
  },
);

diskTest(
  "a new file with the inode of one that was stored is stored too",
  async (cwd) => {
    Deno.writeTextFileSync(`${cwd}/a`, "old");
    async function* entries() {
      for await (const entry of readTree(["a", "b"], { cwd })) {
        yield entry;
        if (entry.path === "a") await sh("mv a b; echo -n newer >b", { cwd });
      }
    }
    assertEquals(await texts(writeTar(entries())), ["a: old", "b: newer"]);
  },
);

diskTest("a slip in map neither empties nor mislabels a file", async (cwd) => {
  await sh("echo secret >a", { cwd });
  const archive = await bytesOf(pack("a", { cwd }));
  const refusals = {
    "must return the entry": ({ path }: { path: string }) => ({ path }),
    "a body": (entry: object) => ({ ...entry, body: "hidden" }),
  };
  for (const [why, map] of Object.entries(refusals) as [string, never][]) {
    await assertRejects(() => bytesOf(pack("a", { cwd, map })), TypeError, why);
    await assertRejects(() => extract(archive, cwd, { map }), TypeError, why);
  }
  for (const slip of [{ mode: undefined }, { mode: "755" }, { mtime: 1.5e9 }]) {
    const map = (entry: object) => ({ ...entry, ...slip }) as never;
    const [field] = Object.keys(slip);
    await assertRejects(() => extract(archive, cwd, { map }), TypeError, field);
  }
});

diskTest(
  "exclude takes a final slash, and warns of a path given",
  async (cwd) => {
    await sh("mkdir -p d/.git; touch d/.git/a d/b", { cwd });
    const heard: string[] = [];
    const onWarning = ({ message }: { message: string }) => heard.push(message);
    const without = (pattern: string) =>
      listing(".", { cwd: `${cwd}/d`, exclude: [pattern], onWarning });
    assertEquals([await without(".git/"), heard], [[".", "./b"], []]);
    assertEquals([await without(".*"), heard], [[".", "./b"], []]);
    const options = { cwd: `${cwd}/d`, exclude: ["b"], onWarning };
    assertEquals(await listing([".git", "b"], options), [".git", ".git/a"]);
    assertEquals(heard, ['Skipping "b": exclude matches it']);
    await fails(() => listing("b", options), "io", "every path");
  },
);
