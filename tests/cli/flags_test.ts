// Each flag is documented and has its effect, and each way out is worded as a flag.

import { assert, assertEquals } from "@std/assert";
import { REMEDIES } from "../../cli/output/report.ts";
import { FLAGS } from "../../cli/parse/flags.ts";
import { archiveOf, END, inFile, join, member } from "../support/archives.ts";
import { diskTest, ROOT, run, sh, snapshot } from "../support/system.ts";
import { command, residentCommand } from "./command.ts";

const { body, tartan } = residentCommand();

function assertHas(text: string, part: string) {
  assert(text.includes(part), `Expected "${part}" in: ${text}`);
}

Deno.test("--help explains each flag, or lists it as ignored", async () => {
  const { out } = await tartan("--help");
  const [explained, rest] = out.split("Accepted and ignored\n");
  const ignored = rest.split("\n\n")[0].trim().split(/\s+/);
  const oneLine = explained.replace(/\s+/g, " ");
  for (
    const [name, [short, value, text, ...aliases]] of Object.entries(FLAGS)
  ) {
    if (text) {
      const names = `--${[name, ...aliases].join(", --")}`;
      const spelling = `${names} ${value}`.replace(" [", "[=").trim();
      const words = [short && `-${short},`, spelling, text];
      assertHas(oneLine, words.filter(Boolean).join(" "));
    } else {
      assert(ignored.includes(`${short && `-${short}|`}--${name}`), name);
    }
  }
});

Deno.test("the command has words for each remedy of the library, and no others", async () => {
  const { out } = await sh(
    `grep -rhE '\\bremedy: ' codec io --include='*.ts'`,
    { cwd: ROOT },
  );
  const values = [...out.matchAll(/remedy: ("[\w-]+"|\w+)/g)];
  // One warning passes on the name of the option that was not set.
  const remedies = values.flatMap(([, value]) =>
    value.startsWith('"') ? [JSON.parse(value)] : ["xattrs", "acls"]
  );
  assertEquals(values.filter(([, value]) => !value.startsWith('"')).length, 1);
  assertEquals(new Set(remedies), new Set(Object.keys(REMEDIES)));
});

Deno.test("each flag that a remedy names exists", () => {
  const known = Object.entries(FLAGS)
    .flatMap(([name, [short]]) => [`--${name}`, `-${short}`]);
  const named = Object.values(REMEDIES).join(" ").match(/(?<!\S)-[\w-]+/g)!;
  // That one is Deno's.
  assertEquals(named.filter((flag) => !known.includes(flag)), ["--allow-ffi"]);
});

const UNENDED = join(member({ name: "p" }, "1"), member({ name: "q" }, "2"));

diskTest(
  "every mode needs --allow-missing-end for an archive without one",
  async (cwd) => {
    await sh("mkdir out; printf 3 >r", { cwd });
    const modes = ["-t", "-xO", "-x -C out", "-r r", "-u r", "--delete p"];
    for (const mode of modes) {
      Deno.writeFileSync(`${cwd}/a.tar`, UNENDED);
      const refused = await tartan(`-f a.tar ${mode}`, { cwd });
      assertEquals(refused.code, 2, mode);
      assertHas(refused.err, "add --allow-missing-end");
      assertEquals(Deno.readFileSync(`${cwd}/a.tar`), UNENDED);
      const allowed = await tartan(`--allow-missing-end -f a.tar ${mode}`, {
        cwd,
      });
      assertEquals(allowed.code, 0, `${mode}: ${allowed.err}`);
    }
    assertEquals(snapshot(`${cwd}/out`), ["p: 1", "q: 2"]);
    assertEquals(await inFile(`${cwd}/a.tar`), ["q: 2"]);
  },
);

diskTest(
  "--allow-missing-end does not excuse a cut inside a file",
  async (cwd) => {
    Deno.writeFileSync(`${cwd}/a.tar`, UNENDED.subarray(0, -512));
    const { code, err } = await tartan("-tf a.tar --allow-missing-end", {
      cwd,
    });
    assertEquals(code, 2);
    assertHas(err, 'inside "q"');
  },
);

diskTest(
  "of -i and --no-ignore-zeros, the last decides about a second archive",
  async (cwd) => {
    const second = archiveOf({ path: "second" });
    Deno.writeFileSync(`${cwd}/a.tar`, join(UNENDED, END, second));
    const refused = await tartan("-tf a.tar", { cwd });
    assertEquals([refused.code, refused.out], [2, "p\nq\n"]);
    assertHas(refused.err, "-i to read it too, or --no-ignore-zeros");
    const listings = {
      "--no-ignore-zeros": "p\nq\n",
      "-i --no-ignore-zeros": "p\nq\n",
      "--no-ignore-zeros -i": "p\nq\nsecond\n",
    };
    for (const [flags, listing] of Object.entries(listings)) {
      const { code, out, err } = await tartan(`-tf a.tar ${flags}`, { cwd });
      assertEquals([code, out, err], [0, listing, ""], flags);
    }
  },
);

diskTest(
  "a -C after the last name is refused before anything is written",
  async (cwd) => {
    await sh("mkdir sub; printf here >n; printf there >sub/n; echo n >list", {
      cwd,
    });
    const old = archiveOf({ path: "n", body: "old" });
    Deno.writeFileSync(`${cwd}/a.tar`, old);
    const lines = [
      "-c n --directory=sub",
      "-c -C sub n -C ..",
      "-c -T list -C sub",
      "-r n -C sub",
      "-u n -C sub",
    ];
    for (const line of lines) {
      const { code, err } = await tartan(`-f a.tar ${line}`, { cwd });
      assertEquals(code, 2, line);
      assertHas(err, "-C applies only to the names after it");
      assertEquals(Deno.readFileSync(`${cwd}/a.tar`), old);
    }
  },
);

/** Sends SIGHUP to an extraction that is halfway, and gives its status and its files. */
async function afterHangUp(cwd: string, prefix: string) {
  const tar = archiveOf({ path: "before" }, { path: "after" });
  Deno.writeFileSync(`${cwd}/a.tar`, tar);
  const { out } = await run([
    "bash",
    "-c",
    `mkdir out; mkfifo pipe; ${prefix} "$@" -x -C out <pipe >/dev/null 2>&1 &
    exec 3>pipe; head -c 512 a.tar >&3
    until [ -e out/before ] || ! kill -0 $!; do sleep 0.02; done
    kill -HUP $!; sleep 0.2; tail -c +513 a.tar >&3; exec 3>&-
    wait $!; echo $? $(ls out)`,
    "bash",
    ...command(),
  ], { cwd });
  return out;
}

diskTest("under nohup, a job outlives a hang-up", async (cwd) => {
  assertEquals(await afterHangUp(cwd, "nohup"), "0 after before\n");
}, ["nohup"]);

diskTest("without nohup, a hang-up ends a job", async (cwd) => {
  const status = await afterHangUp(cwd, "env --default-signal=HUP");
  assertEquals(status, "129 before\n");
}, ["GNU tar"]);

diskTest(
  "an archive is padded to whole records after each edit",
  async (cwd) => {
    const { out } = await sh(
      `T() { ${body()}; }; size() { stat -c %s a.tar; }; head -c 9000 /dev/zero >big; touch small
    T -cf a.tar small; size; T -rf a.tar big; size; T --delete -f a.tar big; size`,
      { cwd },
    );
    assertEquals(out, "10240\n20480\n10240\n");
  },
);

diskTest("a list of names that end with NUL needs no --null", async (cwd) => {
  await sh(
    String.raw`touch 'one two' $'a\nb'; printf 'one two\0a\nb\0' >list`,
    { cwd },
  );
  assertEquals((await tartan("-cf a.tar -T list", { cwd })).code, 0);
  assertEquals(await inFile(`${cwd}/a.tar`), ["one two: ", "a\nb: "]);
});

diskTest("a socket gets a warning only if it would be packed", async (cwd) => {
  Deno.mkdirSync(`${cwd}/run`);
  using _ = Deno.listen({ transport: "unix", path: `${cwd}/run/agent` });
  assertHas((await tartan("-cf a.tar run", { cwd })).err, "socket");
  const { code, err } = await tartan("-cf a.tar --exclude=agent run", { cwd });
  assertEquals([code, err], [0, ""]);
});

diskTest(
  "an archive in UTF-16 of either byte order is called so",
  async (cwd) => {
    const bytes = [...archiveOf({ path: "notes.txt" })];
    const orders = [
      [0xff, 0xfe, ...bytes.flatMap((byte) => [byte, 0])],
      [0xfe, 0xff, ...bytes.flatMap((byte) => [0, byte])],
    ];
    for (const wide of orders) {
      Deno.writeFileSync(`${cwd}/a.tar`, Uint8Array.from(wide));
      const { code, err } = await tartan("-xf a.tar", { cwd });
      assertEquals(code, 2);
      assertHas(err, "UTF-16");
    }
  },
);
