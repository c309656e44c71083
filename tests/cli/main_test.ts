import { assert, assertEquals, assertMatch } from "@std/assert";
import { parseTar } from "../../mod.ts";
import {
  archiveOf,
  fixture,
  join,
  latin1,
  noise,
  symlink,
  utf8,
} from "../support/archives.ts";
import { serving } from "../support/server.ts";
import { diskTest, ROOT, run, sh, snapshot } from "../support/system.ts";
import { command, residentCommand, tartan } from "./command.ts";

const resident = residentCommand();

diskTest("an error is one line with the cause, and status 2", async (cwd) => {
  Deno.writeTextFileSync(`${cwd}/page`, "<html>");
  for (
    const [args, cause] of [
      ["-tf none", /"none": no such file/i],
      ["-tf page", /HTML/],
      ["-tf .", /directory/],
      ["-t --backup=t", /no option --backup;/],
      ["-cMf a page", /-M is for tapes/],
      ["-t --checkpoint-action=exec=ls", /takes dot/],
      ["-cf a --pax-option=exthdr.name=x page", /"exthdr.name=x"/],
      ["-cf a --pax-option=delete=pa* page", /"delete=pa\*"/],
      ["-cf a --mtime=2023-02-29 page", /no such time/],
      ["-cf a --reproducible --mode=700 page", /overrule/],
      ["-xk --overwrite", /contradict/],
      ["-cf a --use-index i page", /goes with -t/],
      ["--make-index page -f page", /write over/],
      ["-Af page ./page", /itself/],
      ["-cf none/a page", /none\/a"/],
      ["-tW", /no option -W/],
      ["-tf", /-f takes a FILE/],
      ["-cf a --format=zip .", /"zip"/],
      ["-cf a --mtime=soon .", /"soon"/],
      ["-czjf a .", /Two compressions/],
      ["-cf a -I no-such-program page", /not installed/],
      ["-cf a -I false page", /status 1/],
      ["-r page", /local file/],
      ["-cf a -T none", /"none"/],
      ["--detect page", /not a tar/],
    ] as const
  ) {
    const { code, err } = await resident.tartan(args, { cwd });
    assertMatch(err, /^tartan: [^\n]+\n$/);
    assertMatch(err, cause);
    assertEquals([code, snapshot(cwd)], [2, ["page: <html>"]]);
  }
});

diskTest(
  "a missing permission names its flag, and scoped ones are enough",
  async (cwd) => {
    await sh("mkdir out", { cwd });
    const input = archiveOf({ path: "a", body: "a" });
    for (
      const [args, flag] of [["-tf a.tar", "read"], ["-x", "write"], [
        "-tf http://127.0.0.1/",
        "net",
      ]]
    ) {
      const { code, err } = await run([...command([]), ...args.split(" ")], {
        cwd,
        input,
      });
      assertEquals(code, 2);
      assertMatch(
        err,
        new RegExp(`^tartan: [^\\n]*--allow-${flag}[^\\n]*\\n$`),
      );
    }
    const { err } = await run([
      ...command(["--allow-read=out", "--allow-write=out"]),
      "-xC",
      "out",
    ], { cwd, input });
    assertEquals([err, snapshot(`${cwd}/out`)], ["", ["a: a"]]);
  },
);

diskTest("a pipe into head ends quietly", async (cwd) => {
  Deno.writeFileSync(
    `${cwd}/a.tar`,
    archiveOf(
      ...Array.from(
        { length: 9000 },
        (_, i) => ({ path: `${i}`, body: "x".repeat(99) }),
      ),
    ),
  );
  for (
    const args of ["-tvf a.tar", "-xOf a.tar", "-c a.tar", "--inspect a.tar"]
  ) {
    const { out, err } = await run([
      "sh",
      "-c",
      `${command().join(" ")} ${args} | head -c 5`,
    ], { cwd });
    assertEquals([out.length, err], [5, ""]);
  }
});

diskTest("Ctrl-C leaves no partial file", async (cwd) => {
  const [program, ...args] = command();
  const child = new Deno.Command(program, {
    args: [...args, "-x"],
    cwd,
    stdin: "piped",
  }).spawn();
  const writer = child.stdin.getWriter();
  await writer.write(
    archiveOf({ path: "big", body: noise(1e6) }).subarray(0, 5e5),
  );
  assertEquals([...Deno.readDirSync(cwd)].length, 1);
  child.kill("SIGINT");
  assertEquals([(await child.status).code, snapshot(cwd)], [130, []]);
  await writer.close().catch(() => {});
});

diskTest("an archive is not written to a terminal", async (cwd) => {
  const { code, out } = await run([
    "script",
    "-qec",
    `${command().join(" ")} -c .`,
    "/dev/null",
  ], { cwd });
  assertEquals(code, 2);
  assertMatch(out, /not written to a terminal/);
}, ["script"]);

diskTest(
  "control characters are escaped wherever names are shown",
  async (cwd) => {
    const input = archiveOf({
      path: "../a\n\x1b[2J\x9b\\\udcff",
      uname: "\x07",
    }, symlink("l", "\x1b"));
    assertEquals(
      (await tartan("-t", { input })).out,
      "../a\\n\\033[2J\\302\\233\\\\\\377\nl\n",
    );
    for (const args of ["-tv", "-t --json", "--inspect", "-xv"]) {
      const { out, err } = await tartan(args, { input, cwd });
      assert(
        ["\x1b", "\x9b", "\x07"].every((control) =>
          !(out + err).includes(control)
        ),
        args,
      );
    }
  },
);

diskTest(
  "outside symlinks are kept, and never written through",
  async (cwd) => {
    await sh("mkdir out side", { cwd });
    const { code } = await tartan("-xC out", {
      cwd,
      input: archiveOf(symlink("l", "../side"), { path: "l/f" }),
    });
    assertEquals([code, snapshot(cwd)], [2, [
      "out/",
      "out/l -> ../side",
      "side/",
    ]]);
  },
);

diskTest(
  "a large archive comes whole through a program, both ways",
  async (cwd) => {
    Deno.writeFileSync(`${cwd}/big`, noise(8e6));
    const line = command().join(" ");
    await sh(
      `mkdir out; ${line} -I 'gzip -1' -cf a.tgz big; ${line} -I gzip -xf a.tgz -C out`,
      { cwd },
    );
    assertEquals(Deno.readFileSync(`${cwd}/out/big`), noise(8e6));
  },
);

diskTest("list files work as people save them", async (cwd) => {
  await sh("touch é 'b c' d", { cwd });
  const text = "é\r\n\r\nb c";
  const utf16 = (text: string, swap = false) =>
    Uint8Array.from([...text].flatMap((c) => {
      const pair = [c.charCodeAt(0) & 255, c.charCodeAt(0) >> 8];
      return swap ? pair.reverse() : pair;
    }));
  for (
    const list of [
      utf8(text),
      utf8(`\ufeff${text}\n \n`),
      utf8("é  \rb c\r"),
      utf16(`\ufeff${text}`),
      utf16(`\ufeff${text}`, true),
    ]
  ) {
    Deno.writeFileSync(`${cwd}/list`, list);
    const names = async (args: string) =>
      parseTar((await resident.tartan(args, { cwd })).bytes).map(({ path }) =>
        path
      );
    assertEquals(
      [await names("-c -T list"), await names("-c -X list é d")],
      [["é", "b c"], ["d"]],
    );
  }
  for (const list of [utf16("d\n"), utf16("./d"), utf16("d\r\n", true)]) {
    Deno.writeFileSync(`${cwd}/list`, list);
    const { code, err } = await resident.tartan("-c -T list", { cwd });
    assertEquals([code, /UTF-16/.test(err)], [2, true]);
  }
  Deno.writeFileSync(`${cwd}/list`, utf8("d\0b c\0"));
  assertEquals(
    parseTar((await resident.tartan("-c -T list", { cwd })).bytes).length,
    2,
  );
  Deno.writeFileSync(`${cwd}/list`, latin1("d\n\xe9\n"));
  assertMatch(
    (await resident.tartan("-c -T list", { cwd })).err,
    /line 2 is not UTF-8/,
  );
});

Deno.test("a URL is read after -f", async () => {
  await serving(
    (request) =>
      request.url.endsWith("a.tar")
        ? new Response(fixture("gnu.tar.xz"))
        : new Response("", { status: 404 }),
    async (url) => {
      assertEquals((await tartan(`-xOf ${url} tree/hello.txt`)).out, "hello\n");
      assertMatch((await tartan(`-tf ${url}.gone`)).err, /404/);
    },
  );
});

Deno.test("--json, --detect, --totals, --version and --help answer", async () => {
  const input = fixture("python.tar");
  const entries = (await tartan("-t --json", { input })).out.trim().split("\n")
    .map((line) => JSON.parse(line));
  assertEquals([entries.length, entries[0].mtimeNs, entries[3].xattrs], [
    6,
    "-1500000000",
    { "user.key": "YT1iCgD/" },
  ]);
  assertEquals(
    (await tartan("--detect", { input: fixture("gnu.tar.bz2") })).out,
    "gnu tar, bzip2\n",
  );
  assertMatch(
    (await tartan("-t --totals", { input })).err,
    /^Total bytes read: 10240 /,
  );
  const { version } = JSON.parse(Deno.readTextFileSync(`${ROOT}/deno.json`));
  assertEquals((await tartan("--version")).out, `tartan ${version}\n`);
  assert(
    (await tartan("--help")).out.split("\n").every((line) => line.length <= 80),
  );
});

diskTest(
  "--reproducible takes its time from SOURCE_DATE_EPOCH",
  async (cwd) => {
    await sh("touch a; chmod 600 a", { cwd });
    await tartan("-czf a.tgz --reproducible --fsync a", {
      cwd,
      env: { SOURCE_DATE_EPOCH: "86400" },
    });
    const [{ mtime, mode, uname }] = parseTar(
      Deno.readFileSync(`${cwd}/a.tgz`),
    );
    assertEquals([+mtime, mode, uname], [86_400_000, 0o644, ""]);
  },
);

Deno.test("--inspect shows each field, and where an archive goes wrong", async () => {
  const input = join(archiveOf({ path: "a", uid: 8 }, { path: "b" }));
  input[512 + 136] = 0x78;
  const { code, out } = await tartan("--inspect", { input });
  assertMatch(out, /108 +8 +uid +0000010· +8\n/);
  assertMatch(
    out,
    /byte 512 \(block 1\): damaged.*mtime +x.*NOT A NUMBER.*WRONG.*wrong at byte 512, after 1 entry/s,
  );
  assertEquals(code, 2);
});
