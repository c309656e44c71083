import { assert, assertEquals, assertRejects } from "@std/assert";
import { identity } from "../../../../io/fs/system/calls.ts";
import {
  extract,
  pack,
  type PackOptions,
  readTree,
  saveTar,
} from "../../../../io/fs/mod.ts";
import { parseTar, writeTar } from "../../../../mod.ts";
import {
  bytesOf,
  fails,
  MTIME,
  readAll,
  texts,
} from "../../../support/archives.ts";
import {
  diskTest,
  DROP_ROOT,
  IS_ROOT,
  script,
  sh,
  snapshot,
} from "../../../support/system.ts";
import { makeTree } from "../../../support/tree.ts";

const listing = async (paths: string | string[], options: PackOptions) =>
  (await readAll(pack(paths, options))).map(({ path, linkPath }) =>
    path + (linkPath && ` > ${linkPath}`)
  );

for (const asNobody of [false, true]) {
  diskTest(
    `a tree comes out as from GNU tar, both ways, ${
      asNobody ? "as an ordinary user" : "as oneself"
    }`,
    async (cwd) => {
      await makeTree(cwd);
      const drop = asNobody && IS_ROOT;
      const tar = drop
        ? "setpriv --reuid=65534 --regid=65534 --clear-groups tar"
        : "tar";
      const command = script(
        cwd,
        `
      ${drop ? DROP_ROOT : ""}
      await fs.saveTar("ours.tar", fs.readTree("tree", { sparse: true }));
      for (const _ of [1, 2]) await fs.extract("gnu.tar", "by-us");`,
      );
      await sh(
        `mkdir by-gnu from-us; ${
          drop ? "chown -hR 65534:65534 .;" : ""
        } ${tar} -Scf gnu.tar tree; ${command.join(" ")}
      ${tar} --no-same-permissions -xf gnu.tar -C by-gnu; ${tar} --no-same-permissions -xf ours.tar -C from-us`,
        { cwd },
      );
      const expected = snapshot(`${cwd}/by-gnu`, { full: true });
      for (const name of ["by-us", "from-us"]) {
        assertEquals(snapshot(`${cwd}/${name}`, { full: true }), expected);
        assert(Deno.statSync(`${cwd}/${name}/tree/holes`).blocks! < 100);
      }
    },
    IS_ROOT ? ["GNU tar", "setpriv"] : ["GNU tar"],
  );
}

diskTest(
  "a real node_modules comes out as from GNU tar, both ways",
  async (cwd) => {
    const npm =
      (await sh('dirname "$(dirname "$(realpath "$(command -v npm)")")"')).out
        .trim();
    await saveTar(`${cwd}/ours.tar`, readTree("node_modules", { cwd: npm }));
    await sh(
      `tar cf gnu.tar -C ${npm} node_modules; mkdir by-gnu from-us; x='tar --no-same-owner --no-same-permissions -xf'
    $x gnu.tar -C by-gnu; $x ours.tar -C from-us`,
      { cwd },
    );
    assert((await extract(`${cwd}/gnu.tar`, `${cwd}/by-us`)).files > 500);
    const expected = snapshot(`${cwd}/by-gnu`, { full: true });
    for (const name of ["by-us", "from-us"]) {
      assertEquals(
        snapshot(`${cwd}/${name}`, { full: true }),
        expected,
      );
    }
  },
  ["GNU tar", "npm"],
);

diskTest(
  "entries are sorted and depth first, and recursion is optional",
  async (cwd) => {
    await sh("mkdir -p t/a; touch t/{a/z,a.b,B,😀,ﬁ}; mkfifo t/p", { cwd });
    assertEquals(await listing("t/", { cwd }), [
      "t",
      "t/B",
      "t/a",
      "t/a/z",
      "t/a.b",
      "t/p",
      "t/ﬁ",
      "t/😀",
    ]);
    assertEquals(await listing(["t/a", "t/B"], { cwd, recursive: false }), [
      "t/a",
      "t/B",
    ]);
    assertEquals(
      await listing("t", {
        cwd,
        filter: ({ path }) => /^t(\/a.b)?$|z/.test(path),
      }),
      ["t", "t/a.b"],
    );
    await fails(() => listing("none", { cwd }), "io", "none");
  },
);

diskTest(
  "a hard link names the first of its file that was stored, under its new name",
  async (cwd) => {
    await sh("echo x >a; ln a b; ln a c", { cwd });
    const options: PackOptions = {
      cwd,
      filter: ({ path }) => path !== "a",
      map: (e) => ({ ...e, path: `n/${e.path}` }),
    };
    assertEquals(await listing(["a", "b", "c", "b"], options), [
      "n/b",
      "n/c > n/b",
      "n/b > n/b",
    ]);
    const stat = { dev: 1, ino: 2 ** 53 } as Parameters<typeof identity>[0];
    assertEquals([identity(stat), identity({ ...stat, ino: 7 })], [
      undefined,
      "1:7",
    ]);
  },
);

diskTest(
  "symlinks are stored or followed, and loops are reported",
  async (cwd) => {
    await sh(
      "mkdir t; printf x >t/f; ln -s f t/l; ln -s . t/up; ln -s self t/self",
      { cwd },
    );
    assertEquals(await listing("t", { cwd }), [
      "t",
      "t/f",
      "t/l > f",
      "t/self > self",
      "t/up > .",
    ]);
    const loops: unknown[] = [];
    const followed = pack("t", {
      cwd,
      followSymlinks: true,
      onWarning: ({ path }) => loops.push(path),
    });
    assertEquals([await texts(followed), loops], [["t: ", "t/f: x", "t/l: x"], [
      "t/self",
      "t/up",
    ]]);
  },
);

diskTest("a leading / or ../ is removed, with a warning", async (cwd) => {
  await sh("mkdir d; touch f", { cwd });
  const codes: string[] = [];
  const options: PackOptions = {
    cwd: `${cwd}/d`,
    onWarning: ({ code }) => codes.push(code),
  };
  assertEquals(await listing([`${cwd}/f`, "../f", ".."], options), [
    `${cwd.slice(1)}/f`,
    `f > ${cwd.slice(1)}/f`,
    ".",
    "d",
    `f > ${cwd.slice(1)}/f`,
  ]);
  assertEquals(codes, Array(3).fill("renamed"));
  assertEquals(await listing("../f", { ...options, allowUnsafePaths: true }), [
    "../f",
  ]);
});

for (const size of [100, 200_000]) {
  diskTest(
    `a file of ${size} bytes that grows, shrinks or vanishes never corrupts the archive`,
    async (cwd) => {
      for (
        const [to, code] of [[size + 1, "size-mismatch"], [
          size - 1,
          "size-mismatch",
        ], [0, "io"]] as const
      ) {
        const packed = (options: PackOptions) => {
          for (const name of "ab") {
            Deno.writeFileSync(`${cwd}/${name}`, new Uint8Array(size).fill(1));
          }
          const change = () =>
            to
              ? Deno.truncateSync(`${cwd}/a`, to)
              : Deno.removeSync(`${cwd}/a`);
          return readAll(
            pack(["a", "b"], {
              ...options,
              cwd,
              filter: ({ path }) => (path === "a" && change(), true),
            }),
          );
        };
        await fails(() => packed({}), code);
        const codes: string[] = [];
        const entries = await packed({
          onError: (error) => codes.push(error.code),
        });
        assertEquals([codes, entries.map((e) => e.body.length)], [
          [code],
          to ? [size, size] : [size],
        ]);
      }
    },
  );
}

diskTest(
  "progress counts every byte, and a cancel or an abort closes the file",
  async (cwd) => {
    await sh(
      "mkdir t; echo a >t/a; head -c 5000000 /dev/zero >t/big; ln -s a t/l",
      { cwd },
    );
    const [types, total] = [new Set<string>(), { bytes: 0, steps: 0 }];
    await bytesOf(
      pack("t", {
        cwd,
        onProgress: (
          e,
        ) => (types.add(e.type), total.bytes = e.bytes, total.steps += e.step),
      }),
    );
    assertEquals([[...types], total], [[
      "directory",
      "file-start",
      "file-progress",
      "file-end",
      "link",
    ], { bytes: 5000002, steps: 5000002 }]);
    const reader = pack("t/big", { cwd }).getReader();
    await reader.read();
    await reader.read();
    await reader.cancel();
    const aborter = new AbortController();
    const onProgress = ({ bytes }: { bytes: number }) =>
      bytes > 1e6 && aborter.abort(new RangeError("stop"));
    await assertRejects(
      () => bytesOf(pack("t", { cwd, onProgress, signal: aborter.signal })),
      RangeError,
    );
  },
);

diskTest(
  "reproducible ignores times, owners, umask, order and how holes are stored",
  async (cwd) => {
    await sh(
      `mkdir 1 2; (cd 1; umask 022; mkdir t; echo a >t/a; echo b >t/b; chmod +x t/b; truncate -s 64K t/z)
    (cd 2; umask 077; mkdir t; head -c 64K /dev/zero >t/z; echo b >t/b; chmod u+x t/b; echo a >t/a; touch -d @5 t/*; ${
        IS_ROOT ? "chown -R 5:6 t" : ""
      })`,
      { cwd },
    );
    const options = {
      reproducible: true,
      sparse: true,
      compression: "gzip",
      mtime: MTIME,
    } as const;
    const [one, two] = await Promise.all(
      [1, 2].map((n) => bytesOf(pack("t", { ...options, cwd: `${cwd}/${n}` }))),
    );
    assertEquals(one, two);
    assertEquals(
      parseTar(one).map((e) => [e.mode, e.mtime]),
      [0o755, 0o644, 0o755, 0o644].map((mode) => [mode, MTIME]),
    );
  },
);

diskTest(
  "a tree's entries can be collected, read and mixed with others",
  async (cwd) => {
    await sh("printf a >a", { cwd });
    const entries = await Array.fromAsync(readTree("a", { cwd }));
    assertEquals(await entries[0].body!.text(), "a");
    assertEquals(
      await texts(writeTar([{ path: "m", body: "m" }, ...entries])),
      ["m: m", "a: a"],
    );
  },
);
