// What the command must never lose, leak or leave out in silence.

import { assert, assertEquals, assertMatch } from "@std/assert";
import { parseTar } from "../../mod.ts";
import { archiveOf, noise } from "../support/archives.ts";
import { serving } from "../support/server.ts";
import {
  diskTest,
  DROP_ROOT,
  ROOT,
  run,
  script,
  sh,
  snapshot,
} from "../support/system.ts";
import { command, residentCommand, tartan } from "./command.ts";

const resident = residentCommand();

const names = (path: string) =>
  parseTar(Deno.readFileSync(path)).map(({ path }) => path);

diskTest(
  "--remove-files removes nothing if the archive is not whole",
  async (cwd) => {
    await sh(`mkdir d; echo a >d/a; ln -s ${"x".repeat(200)} d/z`, { cwd });
    const before = snapshot(cwd);
    for (
      const how of [
        "-f a.tar -I false",
        "-f a.tar -Hustar",
        "-f no/a.tar",
        "-f /dev/full",
      ]
    ) {
      const { code } = await resident.tartan(`-c ${how} --remove-files d`, {
        cwd,
      });
      assertEquals([how, code, snapshot(cwd)], [how, 2, before]);
    }
    await run([
      "sh",
      "-c",
      `${command().join(" ")} -c --remove-files d >/dev/full`,
    ], { cwd });
    assertEquals(snapshot(cwd), before);
  },
);

diskTest("--remove-files keeps what changed, and the archive", async (cwd) => {
  await sh("mkdir d; cd d; echo 1 | tee a b >c; ln a twin; touch -d @5 *", {
    cwd,
  });
  // This filter writes to two files once it has the whole archive, and hides that for one.
  // Deno's change times are whole seconds.
  Deno.writeTextFileSync(
    `${cwd}/meddle`,
    "#!/bin/sh\ncat; sleep 1; echo 2 | tee d/a >d/b; touch -d @5 d/b; echo new >d/e",
    { mode: 0o755 },
  );
  const { code, err } = await tartan(
    "-cf d/out.tar -I ./meddle --remove-files d",
    { cwd },
  );
  assertEquals(names(`${cwd}/d/out.tar`), ["d", "d/a", "d/b", "d/c", "d/twin"]);
  assertEquals(
    [code, snapshot(`${cwd}/d`).filter((line) => !line.startsWith("out.tar"))],
    [2, ["a: 2\n", "b: 2\n", "e: new\n", "twin: 2\n"]],
  );
  assertMatch(err, /"d\/b": it has changed since it was stored/);
  assert(!err.includes(".tartan-"), err);
});

diskTest(
  "--remove-files keeps what could not be read, and says so",
  async (cwd) => {
    await sh(
      "chmod 777 .; mkdir -m 777 d; echo a >d/a; echo b >d/b; chmod 0 d/b",
      { cwd },
    );
    const { out, err } = await run(
      script(
        cwd,
        `import { main } from "${ROOT}/cli/main.ts"; import "${ROOT}/cli/write/create.ts"; ${DROP_ROOT}
      console.log(await main("-cf a.tar --ignore-failed-read --remove-files d".split(" ")));`,
      ),
      { cwd },
    );
    await sh("chmod 600 d/b", { cwd });
    assertMatch(err, /d\/b": permission denied; going on without it/);
    assertEquals([out, names(`${cwd}/a.tar`), snapshot(`${cwd}/d`)], ["2\n", [
      "d",
      "d/a",
    ], ["b: b\n"]]);
  },
);

diskTest(
  "a file that changes or vanishes meanwhile is status 1, even unsaid",
  async (cwd) => {
    const pack = async (change: string, flags = "") => {
      await sh(
        "mkdir -p d; head -c 9000000 /dev/zero >d/a; touch -d @5 d/{a,b}",
        { cwd },
      );
      // The pipe holds the command inside the first file while it is changed.
      return await run([
        "bash",
        "-o",
        "pipefail",
        "-c",
        `${
          command().join(" ")
        } -c ${flags} d | { head -c 2048; ${change}; cat; } >/dev/null`,
      ], { cwd });
    };
    const overwrite = "echo x | dd of=d/a conv=notrunc status=none";
    for (
      const [change, flags, said] of [
        [overwrite, "", /changed while it was read\n$/],
        [overwrite, "--warning=no-file-changed", /^$/],
        ["rm d/b", "", /removed before it was read\n$/],
        ["rm d/b", "--warning=none", /^$/],
      ] as const
    ) {
      const { code, err } = await pack(change, flags);
      assertMatch(err, said);
      assertEquals(code, 1);
    }
    // With two names and its time put back, only the reading can have noticed.
    await sh("ln d/a d/c", { cwd });
    const { code } = await pack(
      `sleep 1; ${overwrite}; touch -d @5 d/a`,
      "--remove-files",
    );
    assertEquals([code, Deno.statSync(`${cwd}/d/a`).nlink], [2, 2]);
  },
);

diskTest("-v names neither the archive nor its temporary file", async (cwd) => {
  await sh("touch a", { cwd });
  for (const args of ["-cvf out.tar .", "-cvf out.tar .", "-rvf out.tar ."]) {
    const { out, err, code } = await resident.tartan(args, { cwd });
    assertEquals([out, code, err.includes(".tartan-")], [
      "./\n./a\n",
      0,
      false,
    ]);
  }
  const { bytes, err } = await tartan("-cvf /dev/stdout a", { cwd });
  assertEquals([parseTar(bytes).length, err], [1, "a\n"]);
});

diskTest(
  "-A changes nothing if an archive is cut, and keeps exact times",
  async (cwd) => {
    await sh(
      `echo a >a; seq 9999 >b; touch -d @5.123456789 b; tar -cf a.tar a; tar --posix -cf b.tar b
    head -c 9000 b.tar >cut.tar; cp a.tar before.tar`,
      { cwd },
    );
    assertEquals(
      (await resident.tartan("-Af a.tar b.tar cut.tar", { cwd })).code,
      2,
    );
    await sh("cmp a.tar before.tar", { cwd });
    await resident.tartan("-Af a.tar b.tar before.tar", { cwd });
    const [, b, ...rest] = parseTar(Deno.readFileSync(`${cwd}/a.tar`));
    assertEquals([b.mtimeNs, b.size, rest.length], [5_123_456_789n, 48888, 1]);
  },
  ["GNU tar"],
);

diskTest("no message shows a URL's query or credentials", async (cwd) => {
  await serving(
    (request) =>
      new Response("<html>", {
        status: request.url.includes("gone") ? 404 : 200,
      }),
    async (plain) => {
      const url = `${plain}`.replace("//", "//me:secret@");
      for (
        const args of [
          ["-tf", `${url}?key=secret`],
          ["-xf", `${url}.gone?key=a secret`],
          ["--detect", `${url}?key=a secret`],
          ["--make-index=i", "-f", `${url}?key=secret`],
          ["-cf", "a.tar", `${url}?key=secret`],
          ["-tf", "http://me:secret@127.0.0.1:99999/?key=secret"],
          ["--force-local", "-tf", `${url}?key=secret`],
        ]
      ) {
        const { code, err } = await run([...command(), ...args], { cwd });
        assertEquals([code, err.includes("secret")], [2, false], err);
      }
    },
  );
});

diskTest(
  "with an index, a member costs a fraction of the archive",
  async (cwd) => {
    const archive = archiveOf(
      ...Array.from(
        { length: 40 },
        (_, i) => ({ path: `d/${i}`, body: noise(1e5) }),
      ),
      { path: "d/last", body: "here" },
    );
    let sent = 0;
    await serving((request) => {
      const [from, to] = request.headers.get("range")!.match(/\d+/g)!.map(
        Number,
      );
      const part = archive.slice(from, to + 1);
      sent += part.length;
      const range = `bytes ${from}-${from + part.length - 1}/${archive.length}`;
      return new Response(part, {
        status: 206,
        headers: { "content-range": range },
      });
    }, async (url) => {
      await resident.tartan(`--make-index a.json -f ${url}`, { cwd });
      sent = 0;
      const indexed = (args: string) =>
        resident.tartan(`-f ${url} --use-index a.json ${args}`, { cwd });
      assertEquals((await indexed("-xO d/last")).out, "here");
      await indexed("-x --strip-components=1 d/last");
      assertEquals(Deno.readTextFileSync(`${cwd}/last`), "here");
      assert(sent < archive.length / 10, `${sent} bytes were sent`);
    });
    await resident.tartan("-czf b.tar --make-index b.json last", { cwd });
    assertEquals(
      (await resident.tartan("-tf b.tar --use-index b.json", { cwd })).out,
      "last\n",
    );
    for (
      const [index, cause] of [["a.json", /index/], [
        "last",
        /not JSON/,
      ]] as const
    ) {
      const { code, out, err } = await resident.tartan(
        `-xOf b.tar --use-index ${index}`,
        { cwd },
      );
      assertMatch(err, cause);
      assertEquals([code, out], [2, ""]);
    }
  },
);

diskTest(
  "what the system's program reads is found by its bytes",
  async (cwd) => {
    const input = archiveOf({ path: "a", body: "a" });
    for (
      const program of [
        "compress",
        "lz4",
        "lz4 -l",
        "lzop",
        "lzip",
        "xz -Flzma",
        "zstd",
      ]
    ) {
      const { bytes } = await sh(`${program} -c`, { input });
      const { out, code } = await tartan("-xO", { input: bytes });
      assertEquals([program, out, code], [program, "a", 0]);
    }
    const { bytes } = await sh("lz4 -c", { input });
    const cut = await tartan("-t", { input: bytes.subarray(0, -2) });
    const lacking = await tartan("-t", { input: bytes, env: { PATH: cwd } });
    assertEquals([cut.code, lacking.code], [2, 2]);
    assertMatch(lacking.err, /lz4: it is not installed/);
  },
  ["compress", "lz4", "lzop", "lzip", "xz", "zstd"],
);

diskTest(
  "without FFI, xattrs fail before any write, and a FIFO that is not made is status 2",
  async (cwd) => {
    const input = archiveOf({ path: "p", type: "fifo" }, {
      path: "a",
      body: "a",
    });
    const extract = (...args: string[]) =>
      run([...command(["-RW"]), "-x", ...args], { cwd, input });
    const refused = await extract("--xattrs");
    assertMatch(refused.err, /--allow-ffi/);
    assertEquals([refused.code, snapshot(cwd)], [2, []]);
    const warned = await extract();
    assertMatch(warned.err, /Skipping "p".*--allow-ffi/);
    assertEquals([warned.code, snapshot(cwd)], [2, ["a: a"]]);
  },
);

diskTest(
  "a pipe that does not block gets all the output, or an error",
  async (cwd) => {
    Deno.writeFileSync(`${cwd}/big`, noise(3e6));
    const unblock = "python3 -c 'import os; os.set_blocking(1, False)'";
    const pack = (permission: string) =>
      run([
        "bash",
        "-o",
        "pipefail",
        "-c",
        `{ ${unblock}; ${
          command([permission]).join(" ")
        } -c big; } | { dd bs=1 count=1 status=none; sleep 0.3; head -c 4000000; }`,
      ], { cwd });
    const [whole, refused] = await Promise.all([pack("-A"), pack("-R")]);
    assertEquals([whole.code, parseTar(whole.bytes)[0].body], [0, noise(3e6)]);
    assertMatch(refused.err, /non-blocking/);
    assertEquals(refused.code, 2);
  },
  ["python3"],
);
