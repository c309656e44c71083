// Nothing gets more rights than it had.

import { assert, assertEquals } from "@std/assert";
import { extract, type ExtractOptions } from "../../io/fs/mod.ts";
import { parseTar } from "../../mod.ts";
import { tartan } from "../cli/command.ts";
import {
  archiveOf,
  chunked,
  hardlink,
  inFile,
  noise,
} from "../support/archives.ts";
import {
  diskTest,
  IS_ROOT,
  ROOT,
  run,
  script,
  sh,
  sha256,
} from "../support/system.ts";

const [UID, GID] = [Deno.uid()!, Deno.gid()!];
const STRANGER = 4321;

function modeOf(path: string) {
  return Deno.statSync(path).mode! & 0o7777;
}

/** The mode that the umask gives a new directory. */
function usualMode(cwd: string) {
  Deno.mkdirSync(`${cwd}/usual`);
  return modeOf(`${cwd}/usual`);
}

diskTest(
  "a new destination is no more open than the archive's top",
  async (cwd) => {
    const usual = usualMode(cwd);
    // deno-fmt-ignore
    const modes = [
    [0o700, 0o700], [0o750, 0o750], [0o711, 0o711], [0o777, 0o777],
    // The owner keeps all rights, and whoever may read may search.
    [0o000, 0o700], [0o500, 0o700], [0o640, 0o750], [0o666, 0o777],
  ];
    const ways: [top: string, ExtractOptions][] = [
      [".", {}],
      [".", { atomic: true }],
      [".", { atomic: "replace" }],
      [".", { members: ["diary"] }],
      ["home", { strip: 1 }],
      ["home/ann", { strip: 2, atomic: true }],
    ];
    for (const [mode, allowed] of modes) {
      for (const [i, [top, options]] of ways.entries()) {
        const tar = archiveOf({ path: `${top}/`, mode }, {
          path: `${top}/diary`,
        });
        const out = `${cwd}/${mode.toString(8)}-${i}`;
        await extract(tar, out, options);
        assertEquals([out, modeOf(out)], [out, allowed & usual]);
      }
    }
  },
);

diskTest("a new destination is closed before it gets a file", async (cwd) => {
  const tar = archiveOf({ path: "./", mode: 0o700 }, { path: "./diary" });
  const seen: number[] = [];
  await extract(chunked(tar, 512), `${cwd}/out`, {
    integrity: `sha256:${sha256(tar)}`,
    onProgress({ type }) {
      if (type === "file-start") seen.push(modeOf(`${cwd}/out`));
    },
  });
  assertEquals(seen, [0o700]);
});

diskTest("a destination that was there keeps its mode", async (cwd) => {
  for (const [before, stored] of [[0o751, 0o700], [0o700, 0o777]]) {
    for (const atomic of [false, true, "replace"] as const) {
      const out = Deno.makeTempDirSync({ dir: cwd });
      Deno.chmodSync(out, before);
      const tar = archiveOf({ path: "./", mode: stored }, { path: "./diary" });
      await extract(tar, out, { atomic });
      assertEquals(modeOf(out), before);
    }
  }
});

const PROGRAMS = archiveOf(
  { path: "ours", mode: 0o6711, uid: UID, gid: GID },
  { path: "other-user", mode: 0o6711, uid: STRANGER, gid: GID },
  { path: "other-group", mode: 0o6711, uid: UID, gid: STRANGER },
  {
    path: "large",
    mode: 0o6711,
    uid: STRANGER,
    gid: STRANGER,
    body: noise(300_000),
  },
  { ...hardlink("link", "large"), mode: 0o6711, uid: UID, gid: GID },
);

function programModes(out: string) {
  return parseTar(PROGRAMS).map(({ path }) => modeOf(`${out}/${path}`));
}

diskTest(
  "setuid and setgid go where the id is not the stored one",
  async (cwd) => {
    for (const hardLinks of ["link", "copy"] as const) {
      const out = `${cwd}/${hardLinks}`;
      await extract(PROGRAMS, out, { preserveModes: true, hardLinks });
      assertEquals(programModes(out), [0o6711, 0o2711, 0o4711, 0o711, 0o711]);
    }
  },
);

diskTest(
  "a link that gets its file's content is judged by that file's owner",
  async (cwd) => {
    await extract(PROGRAMS, cwd, { preserveModes: true, members: ["link"] });
    assertEquals(modeOf(`${cwd}/link`), 0o711);
  },
);

diskTest("the bits stay with owners that could be restored", async (cwd) => {
  const options = { preserveModes: true, preserveOwners: true, onError() {} };
  await extract(PROGRAMS, cwd, options);
  assertEquals(
    programModes(cwd),
    IS_ROOT ? Array(5).fill(0o6711) : [0o6711, 0o2711, 0o4711, 0o711, 0o711],
  );
});

diskTest("the command drops those bits too", async (cwd) => {
  await tartan("-xpf - --no-same-owner", { cwd, input: PROGRAMS });
  assertEquals(programModes(cwd), [0o6711, 0o2711, 0o4711, 0o711, 0o711]);
});

/** Without FFI, ACLs cannot be read. */
const NO_FFI = ["--allow-read", "--allow-write"];

diskTest(
  "group bits that may be an ACL's mask are not handed on",
  async (cwd) => {
    const names = ["saved.tar", "pruned.tar", "public.tar"];
    for (const name of names) {
      Deno.writeFileSync(
        `${cwd}/${name}`,
        archiveOf({ path: "a" }, { path: "b" }),
      );
    }
    await sh(
      `chmod 644 public.tar; chmod 600 saved.tar pruned.tar
    setfacl -m u:${STRANGER}:r saved.tar pruned.tar`,
      { cwd },
    );
    const acls = async () => (await sh("getfacl -n *.tar", { cwd })).out;
    const inodes = () =>
      names.map((name) => Deno.statSync(`${cwd}/${name}`).ino);
    const [oldAcls, oldInodes] = [await acls(), inodes()];
    const code = `await fs.saveTar("saved.tar", [{ path: "b" }]);
    await fs.deleteFromTar("pruned.tar", ["a"]);
    await fs.saveTar("public.tar", [{ path: "b" }]);`;
    assertEquals((await run(script(cwd, code, NO_FFI), { cwd })).err, "");
    assertEquals(await acls(), oldAcls);
    const isCopiedInto = inodes().map((inode, i) => inode === oldInodes[i]);
    assertEquals(isCopiedInto, [true, true, false]);
    for (const name of names) {
      assertEquals(await inFile(`${cwd}/${name}`), [
        "b: ",
      ]);
    }
  },
  ["setfacl", "getfacl"],
);

/**
 * Saves over an archive, and prints what a kill before each system call would leave:
 * the byte that its files are filled with, "mixed", or "refused". Old and new members
 * have the same sizes, so any mix of the two archives has valid headers.
 */
const WATCHED_SAVE = `
  import { listening } from "${ROOT}/tests/generated/disk/system_calls.ts";
  const members = (fill, count) => Array.from({ length: count }, (_, i) =>
    ({ path: "part-" + i, body: new Uint8Array(400_000).fill(fill) }));
  function state() {
    try {
      const entries = tar.parseTar(Deno.readFileSync("a.tar"));
      const fills = new Set(entries.flatMap(({ body }) => [body[0], body.at(-1)]));
      return fills.size === 1 ? entries.length + " of " + [...fills] : "mixed";
    } catch (error) {
      if (error instanceof tar.TarError) return "refused";
      throw error;
    }
  }
  for (const count of [3, 4]) {
    Deno.writeFileSync("a.tar", tar.buildTar(members(1, 4)));
    Deno.chmodSync("a.tar", 0o640);
    const states = [];
    const note = () => states.push(state());
    await listening(note, () => fs.saveTar("a.tar", members(2, count)));
    note();
    console.log(states.filter((each, i) => each !== states[i - 1]).join(", "));
  }`;

for (
  const [from, permissions] of [
    ["a file beside it", NO_FFI],
    ["its own end", ["--allow-read=a.tar", "--allow-write=a.tar"]],
  ] as const
) {
  diskTest(
    `a copy into an archive from ${from} is never read half done`,
    async (cwd) => {
      const command = script(cwd, WATCHED_SAVE, [...permissions]);
      const { out, err } = await run(command, { cwd });
      assert(err === "", err);
      assertEquals(out, "4 of 1, refused, 3 of 2\n4 of 1, refused, 4 of 2\n");
    },
  );
}

diskTest(
  "a private directory stays private if only a file in it is chosen",
  async (cwd) => {
    const archive = archiveOf(
      { path: "home/", mode: 0o755 },
      { path: "home/.ssh/", mode: 0o500 },
      { path: "home/.ssh/id", body: "key" },
    );
    const choices: ExtractOptions[] = [
      { members: ["home/.ssh/id"] },
      { globs: ["**/id"] },
      { filter: ({ type }) => type === "file" },
    ];
    const usual = usualMode(cwd);
    for (const [i, options] of choices.entries()) {
      await extract(archive, `${cwd}/${i}`, options);
      assertEquals([
        modeOf(`${cwd}/${i}/home`),
        modeOf(`${cwd}/${i}/home/.ssh`),
      ], [usual, 0o700]);
      await extract(archive, `${cwd}/${i}/stripped`, { ...options, strip: 1 });
      assertEquals(modeOf(`${cwd}/${i}/stripped/.ssh`), 0o700);
    }
  },
);

/**
 * Saves a longer archive over a short one, which is copied into. `watch` is called
 * before each system call, and may make that call fail.
 */
const GROWING_SAVE = `
  import { listening, systemError } from "${ROOT}/tests/generated/disk/system_calls.ts";
  const old = tar.buildTar([{ path: "old" }]);
  Deno.writeFileSync("a.tar", old);
  Deno.chmodSync("a.tar", 0o640);
  const hasGrown = () => Deno.statSync("a.tar").size > old.length;
  const startsAsOld = () => Deno.readFileSync("a.tar").subarray(0, 512).every((byte, i) => byte === old[i]);
  const save = (watch) => listening(watch, () =>
    fs.saveTar("a.tar", [{ path: "new", body: new Uint8Array(3_000_000).fill(1) }]));`;

diskTest(
  "a copy into an archive spoils the first block before the file grows",
  async (cwd) => {
    const code = `${GROWING_SAVE}
    const seen = new Set();
    await save(() => hasGrown() && seen.add(startsAsOld()));
    console.log(...seen);`;
    const { out, err } = await run(script(cwd, code, NO_FFI), { cwd });
    assertEquals([out, err], ["false\n", ""]);
  },
);

diskTest(
  "a copy that cannot grow the archive puts the first block back",
  async (cwd) => {
    const code = `${GROWING_SAVE}
    let wasSpoiled;
    await save((call) => {
      if (call !== "write" || !hasGrown()) return;
      wasSpoiled = !startsAsOld();
      throw systemError("ENOSPC");
    }).catch((error) => console.log(error.code, wasSpoiled, hasGrown()));`;
    const { out, err } = await run(script(cwd, code, NO_FFI), { cwd });
    assertEquals([out, err], ["io true false\n", ""]);
    assertEquals(await inFile(`${cwd}/a.tar`), ["old: "]);
  },
);

diskTest(
  "a private directory stays private if it is stored after its chosen file",
  async (cwd) => {
    const archive = archiveOf({ path: ".ssh/id" }, {
      path: ".ssh/",
      mode: 0o700,
    });
    await extract(archive, `${cwd}/new`, { members: [".ssh/id"] });
    assertEquals(modeOf(`${cwd}/new/.ssh`), 0o700);
    // A directory that was there before is not the job's to change.
    Deno.chmodSync(`${cwd}/new/.ssh`, 0o755);
    await extract(archive, `${cwd}/new`, { members: [".ssh/id"] });
    assertEquals(modeOf(`${cwd}/new/.ssh`), 0o755);
  },
);
