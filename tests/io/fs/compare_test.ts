import { assert, assertEquals, assertRejects } from "@std/assert";
import { pathToFileURL } from "node:url";
import {
  type CompareOptions,
  compareTar,
  extract,
  pack,
} from "../../../io/fs/mod.ts";
import type { TarInput } from "../../../mod.ts";
import {
  archiveOf,
  bytesOf,
  chunked,
  fails,
  fixture,
  hardlink,
  noise,
  stalling,
  symlink,
} from "../../support/archives.ts";
import { serving } from "../../support/server.ts";
import { diskTest, ROOT, sh, sha256, snapshot } from "../../support/system.ts";
import { makeTree } from "../../support/tree.ts";

const OWNER = { uid: Deno.uid()!, gid: Deno.gid()! };

const mine = (...entries: TarInput<string | Uint8Array>[]) =>
  archiveOf(...entries.map((entry) => ({ ...OWNER, ...entry })));

/** Each difference as `path kind`. */
async function compared(...args: Parameters<typeof compareTar>) {
  const found = await Array.fromAsync(compareTar(...args));
  return found.map(({ path, kind }) => `${path} ${kind}`);
}

/** Extracts an archive as it is stored. */
function restore(archive: Uint8Array, cwd: string, options?: CompareOptions) {
  return extract(archive, cwd, { ...options, preserveModes: true });
}

diskTest(
  "a tree equals its own archive, and is not changed by the comparison",
  async (cwd) => {
    await makeTree(cwd);
    const archive = await bytesOf(pack("tree", { cwd, sparse: true }));
    Deno.writeTextFileSync(`${cwd}/tree/extra`, "only on the disk");
    const before = snapshot(cwd, { full: true });
    assertEquals(await compared(archive, cwd), []);
    assertEquals(await compared(chunked(archive, 1000), cwd), []);
    assertEquals(snapshot(cwd, { full: true }), before);
  },
);

diskTest(
  "each kind of difference is found, in the archive's order",
  async (cwd) => {
    const file = (path: string) => ({ path, body: "four" });
    const entries = [
      ...["z-time", "y-mode", "x-content", "w-size", "v-type"].map(file),
      ...["u-gone", "t-same", "s-owner", "r-group"].map(file),
      symlink("q-soft", "t-same"),
      hardlink("p-hard", "t-same"),
      { path: "o-folder/" },
    ];
    await restore(mine(...entries), cwd);
    await sh(
      `printf FOUR >x-content; printf 12345 >w-size; touch -r t-same x-content w-size
    touch -d @1700000001 z-time; chmod u+s y-mode; chmod 700 o-folder
    rm v-type u-gone q-soft p-hard
    ln -s t-same v-type; ln -s ./t-same q-soft; cp -p t-same p-hard`,
      { cwd },
    );
    const archive = mine(...entries.map((entry) => ({
      ...entry,
      uid: OWNER.uid + (entry.path === "s-owner" ? 1 : 0),
      gid: OWNER.gid + (entry.path === "r-group" ? 1 : 0),
    })));
    assertEquals(await compared(archive, cwd), [
      "z-time mtime",
      "y-mode mode",
      "x-content content",
      "w-size size",
      "v-type type",
      "u-gone missing",
      "s-owner owner",
      "r-group owner",
      "q-soft link",
      "p-hard link",
      "o-folder mode",
    ]);
  },
);

diskTest(
  "one entry may differ in several ways, but size stands for content",
  async (cwd) => {
    await sh("printf abc >same; printf abcd >longer; chmod 600 *", { cwd });
    const archive = mine(
      { path: "same", body: "xyz" },
      { path: "longer", body: "xyz" },
    );
    assertEquals((await compared(archive, cwd)).sort(), [
      "longer mode",
      "longer mtime",
      "longer size",
      "same content",
      "same mode",
      "same mtime",
    ]);
  },
);

diskTest(
  "owner and time count only for files, and the time in whole seconds",
  async (cwd) => {
    await sh(
      "mkdir -m 755 d; ln -s d l; : >f; chmod 644 f; touch -d @1700000000.999 f",
      { cwd },
    );
    const stranger = { uid: OWNER.uid + 1, gid: OWNER.gid + 1 };
    const archive = mine(
      { path: "d/", ...stranger },
      { ...symlink("l", "d"), ...stranger },
      { path: "f" },
    );
    assertEquals(await compared(archive, cwd), []);
  },
);

diskTest("one changed byte is found anywhere in a large file", async (cwd) => {
  const body = noise(600_001);
  await restore(mine({ path: "large", body }), cwd);
  for (const at of [0, 65_536, 262_143, 262_144, 600_000]) {
    const changed = body.slice();
    changed[at] ^= 1;
    const archive = mine({ path: "large", body: changed }, { path: "after" });
    for (const source of [archive, chunked(archive, 50_000)]) {
      assertEquals(await compared(source, cwd), [
        "large content",
        "after missing",
      ]);
    }
  }
});

diskTest("data in a sparse file's hole is a difference", async (cwd) => {
  const archive = fixture("sparse-1.0.tar");
  const options: CompareOptions = { map: (entry) => ({ ...entry, ...OWNER }) };
  for (const at of [0, 5000, 65_535]) {
    await restore(archive, cwd);
    assertEquals(await compared(archive, cwd, options), []);
    await sh(
      `printf x | dd of=holes bs=1 seek=${at} conv=notrunc status=none
      touch -d @1700000000 holes`,
      { cwd },
    );
    assertEquals(await compared(archive, cwd, options), ["holes content"]);
  }
});

diskTest(
  "each copy of a repeated name is compared, under its stored path",
  async (cwd) => {
    const archive = mine(
      { path: "./log", body: "one" },
      { path: "log", body: "three" },
      { path: ".//log", body: "two" },
    );
    await restore(archive, cwd);
    assertEquals(await compared(archive, cwd), ["./log content", "log size"]);
  },
);

diskTest("nothing outside the directory is compared", async (cwd) => {
  const secret = { path: "outside/secret", body: "guess" };
  await restore(mine(secret, symlink("in/way", "../outside")), cwd);
  const at = (path: string) => compared(mine({ ...secret, path }), `${cwd}/in`);
  assertEquals(await at("way/secret"), ["way/secret missing"]);
  assertEquals(await at(`${cwd}/${secret.path}`), [
    `${cwd}/${secret.path} missing`,
  ]);
  await fails(() => at("../outside/secret"), "unsafe-path");
});

diskTest(
  "a FIFO in a file's place is another type, and is not opened",
  async (cwd) => {
    await sh("mkfifo f", { cwd });
    assertEquals(await compared(mine({ path: "f" }), cwd), ["f type"]);
  },
);

diskTest(
  "in a directory that is absent, all is missing and nothing is made",
  async (cwd) => {
    const archive = mine({ path: "d/" }, { path: "d/f" });
    assertEquals(await compared(archive, `${cwd}/absent`), [
      "d missing",
      "d/f missing",
    ]);
    assertEquals(snapshot(cwd), []);
  },
);

diskTest("it chooses and renames as extract does", async (root) => {
  const archive = mine(
    { path: "app/bin/run", body: "run" },
    hardlink("app/bin/start", "app/bin/run"),
    { path: "app/doc/guide", body: "guide" },
  );
  const choices: [CompareOptions, string][] = [
    [{ members: ["app/bin"] }, "app/bin/run"],
    [{ exclude: ["doc"] }, "app/bin/run"],
    [{ globs: ["*/b*/*"] }, "app/bin/run"],
    [{ filter: ({ path }) => !path.endsWith("guide") }, "app/bin/run"],
    [{ strip: 1 }, "bin/run"],
    [{ map: (it) => ({ ...it, path: it.path.toUpperCase() }) }, "APP/BIN/RUN"],
  ];
  for (const [i, [options, onDisk]] of choices.entries()) {
    const cwd = `${root}/${i}`;
    await restore(archive, cwd, options);
    assertEquals(await compared(archive, cwd, options), []);
    Deno.chmodSync(`${cwd}/${onDisk}`, 0o600);
    assertEquals(await compared(archive, cwd, options), ["app/bin/run mode"]);
  }
  for (const options of [{ members: ["lib"] }, { globs: ["lib"] }]) {
    await fails(() => compared(archive, root, options), "io");
  }
});

diskTest(
  "the source may be a path or a URL, with any compression",
  async (cwd) => {
    const path = `${ROOT}/fixtures/gnu.tar.xz`;
    const options = { members: ["tree/hello.txt"] };
    const expected = ["tree/hello.txt missing"];
    assertEquals(await compared(path, cwd, options), expected);
    assertEquals(
      await compared(pathToFileURL(path), pathToFileURL(cwd), options),
      expected,
    );
    await serving(() => new Response(fixture("gnu.tar.bz2")), async (url) => {
      assertEquals(await compared(url.href, cwd, options), expected);
    });
  },
);

diskTest(
  "an archive that is cut, too large or not the expected one fails",
  async (cwd) => {
    const archive = mine({ path: "f", body: noise(3000) });
    await restore(archive, cwd);
    await fails(() => compared(archive.slice(0, 2000), cwd), "truncated");
    await fails(() => compared(archive.slice(0, -1024), cwd), "truncated");
    const limits = { entrySize: 2999 };
    await fails(() => compared(archive, cwd, { limits }), "limit");
    const integrityOf = (bytes: Uint8Array) => ({
      integrity: `sha256:${sha256(bytes)}`,
    });
    assertEquals(await compared(archive, cwd, integrityOf(archive)), []);
    const wrong = () => compared(archive, cwd, integrityOf(noise(1)));
    await assertRejects(wrong, Error, "integrity");
  },
);

diskTest(
  "leaving the loop closes the source, even before the first difference",
  async (cwd) => {
    const archive = mine({ path: "a" }, { path: "b" });
    for (const count of [0, 1]) {
      const { stream, state } = stalling(archive.slice(0, 1024));
      const differences = compareTar(stream, cwd);
      if (count > 0) await differences.next();
      await differences.return!();
      assert(state.cancelled);
    }
    Deno.writeFileSync(`${cwd}/a.tar`, archive);
    for await (const difference of compareTar(`${cwd}/a.tar`, cwd)) {
      assertEquals(difference, { path: "a", kind: "missing" });
      break;
    }
  },
);

diskTest(
  "a signal stops a comparison whose source has stalled",
  async (cwd) => {
    const { stream, state } = stalling(mine({ path: "a" }).slice(0, 512));
    const aborter = new AbortController();
    const differences = compareTar(stream, cwd, { signal: aborter.signal });
    await differences.next();
    const failure = assertRejects(() => differences.next());
    aborter.abort(new Error("enough"));
    assert(await failure === aborter.signal.reason);
    assert(state.cancelled);
  },
);

diskTest(
  "an option that is bad, or that would be ignored, is a TypeError",
  async (cwd) => {
    const mistakes = [
      { strip: -1 },
      { globs: [] },
      { members: "a" },
      { exlude: ["a"] },
      { existing: "keep" },
      { prefix: "top" },
    ] as CompareOptions[];
    for (const options of mistakes) {
      await assertRejects(() => compared(mine(), cwd, options), TypeError);
    }
  },
);

const LINKED = mine(
  { path: "a", body: "text" },
  hardlink("b", "a"),
  hardlink("c", "a"),
  { path: "d", body: "last" },
);
const WITHOUT_TARGET = { exclude: ["a"] };

diskTest(
  "a link whose target is not chosen is compared as the file that extract makes",
  async (cwd) => {
    const [file, out] = [`${cwd}/a.tar`, `${cwd}/out`];
    Deno.writeFileSync(file, LINKED);
    await restore(LINKED, out, WITHOUT_TARGET);
    assertEquals(await compared(file, out, WITHOUT_TARGET), []);
    await sh("printf TEXT >b; touch -r d b; rm c d; cp -p b c", { cwd: out });
    for (const source of [file, LINKED]) {
      assertEquals(await compared(source, out, WITHOUT_TARGET), [
        "b content",
        "c link",
        "d missing",
      ]);
    }
  },
);

diskTest(
  "a link whose target is not chosen cannot be compared from a stream",
  async (cwd) => {
    await restore(LINKED, cwd, WITHOUT_TARGET);
    await fails(
      () => compared(chunked(LINKED, 512), cwd, WITHOUT_TARGET),
      "io",
      "choose the target too",
    );
  },
);

diskTest(
  "return interrupts a read that is waiting, and cancels the source",
  async (cwd) => {
    const asked = Promise.withResolvers<void>();
    const cancelled = Promise.withResolvers<void>();
    const silent = new ReadableStream<Uint8Array>(
      { pull: () => asked.resolve(), cancel: () => cancelled.resolve() },
      { highWaterMark: 0 },
    );
    const differences = compareTar(silent, cwd);
    const refused = assertRejects(
      () => differences.next(),
      DOMException,
      "Cancelled",
    );
    await asked.promise;
    assertEquals((await differences.return!()).done, true);
    await Promise.all([refused, cancelled.promise]);
  },
);
