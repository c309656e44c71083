import { assert, assertEquals, assertRejects } from "@std/assert";
import {
  extract,
  extractEntries,
  type ExtractOptions,
  readTree,
} from "../../../../io/fs/mod.ts";
import { TarError, type TarWarning } from "../../../../mod.ts";
import {
  listening,
  systemError,
} from "../../../generated/disk/system_calls.ts";
import {
  archiveOf,
  chunked,
  END,
  fails,
  hardlink,
  noise,
  stalling,
  symlink,
} from "../../../support/archives.ts";
import {
  diskTest,
  DROP_ROOT,
  IS_ROOT,
  run,
  script,
  sh,
  sha256,
  snapshot,
} from "../../../support/system.ts";

const REPLACE = { atomic: "replace" } as const;
const RELEASE = archiveOf(
  { path: "lib/core", body: "v2" },
  { path: "run", body: "v2" },
);
const NEW = ["lib/", "lib/core: v2", "run: v2"];
const OLD = ["lib/", "lib/gone: v1", "link -> ../neighbor", "run: v1"];
const NEIGHBOR = ["mine: keep"];

/** Makes the old tree `app`, and `neighbor` beside it. Returns the path of `app`. */
function install(parent: string) {
  Deno.mkdirSync(`${parent}/app/lib`, { recursive: true });
  Deno.mkdirSync(`${parent}/neighbor`);
  Deno.writeTextFileSync(`${parent}/app/lib/gone`, "v1");
  Deno.writeTextFileSync(`${parent}/app/run`, "v1");
  Deno.writeTextFileSync(`${parent}/neighbor/mine`, "keep");
  Deno.symlinkSync("../neighbor", `${parent}/app/link`);
  return `${parent}/app`;
}

/** The snapshot of each directory in `parent`, by name. */
function treesIn(parent: string): Record<string, string[] | undefined> {
  const names = Array.from(Deno.readDirSync(parent), ({ name }) => name);
  return Object.fromEntries(
    names.map((name) => [name, snapshot(`${parent}/${name}`)]),
  );
}

const isSame = (a: unknown, b: unknown) =>
  JSON.stringify(a) === JSON.stringify(b);

/** Checks that `parent` holds `app` with this content, its neighbor, and nothing else. */
function assertHolds(parent: string, app: string[]) {
  assertEquals(treesIn(parent), { app, neighbor: NEIGHBOR });
}

/** The start of a script. Its `replace` prints "replaced", or the error's message. */
const PRELUDE = `
  const release = tar.buildTar([{ path: "lib/core", body: "v2" }, { path: "run", body: "v2" }]);
  const replace = (directory) => fs.extract(release, directory, { atomic: "replace" })
    .then(() => console.log("replaced"), (error) => console.log(error.message));`;

diskTest(
  "the directory holds what was extracted, and nothing else",
  async (cwd) => {
    const app = install(cwd);
    await sh("mkfifo app/pipe; touch app/.hidden; mkdir -p app/e/mpty", {
      cwd,
    });
    const report = await extract(RELEASE, app, REPLACE);
    assertEquals(report.files, 2);
    assertHolds(cwd, NEW);
  },
);

diskTest("a directory that is absent or empty is filled", async (cwd) => {
  Deno.mkdirSync(`${cwd}/empty`);
  for (const name of ["empty", "absent", "far/below"]) {
    await extract(RELEASE, `${cwd}/${name}`, REPLACE);
    assertEquals(snapshot(`${cwd}/${name}`), NEW);
  }
  assertEquals(Object.keys(treesIn(cwd)).sort(), ["absent", "empty", "far"]);
});

diskTest("the directory keeps its mode and its owner", async (root) => {
  for (const mode of [0o700, 0o2750, 0o555]) {
    const app = install(`${root}/${mode}`);
    if (IS_ROOT) Deno.chownSync(app, 1234, 5678);
    await sh(`chmod ${mode.toString(8)} ${app}`);
    const before = Deno.statSync(app);
    await extract(RELEASE, app, REPLACE);
    const after = Deno.statSync(app);
    assertEquals(
      [after.mode, after.uid, after.gid],
      [before.mode, before.uid, before.gid],
    );
    assertHolds(`${root}/${mode}`, NEW);
  }
});

diskTest(
  "the old tree is untouched until the last entry has been written",
  async (cwd) => {
    const app = install(cwd);
    const seen: string[][] = [];
    const onProgress = () => seen.push(snapshot(app));
    await extract(RELEASE, app, { ...REPLACE, onProgress });
    assert(seen.length >= 2);
    for (const tree of seen) assertEquals(tree, OLD);
  },
);

diskTest("a bad archive, or an abort, leaves all as it was", async (cwd) => {
  const app = install(cwd);
  const before = snapshot(app, { full: true });
  const first = { path: "run", body: "v2" };
  const aborter = new AbortController();
  const attempts: [Parameters<typeof extract>[0], ExtractOptions][] = [
    [RELEASE.slice(0, -1024), {}],
    [noise(2000), {}],
    [`${cwd}/absent.tar`, {}],
    [archiveOf(first, { path: "../neighbor/mine" }), {}],
    [archiveOf(first, symlink("out", "../neighbor")), {}],
    [archiveOf(first, hardlink("old", "lib/gone")), {}],
    [chunked(RELEASE, 512), { integrity: `sha256:${sha256(END)}` }],
    [RELEASE, { limits: { totalSize: 3 } }],
    [RELEASE, { members: ["run", "absent"] }],
    [stalling(RELEASE.slice(0, 1024)).stream, {
      signal: aborter.signal,
      onProgress: () => aborter.abort(),
    }],
  ];
  for (const [source, options] of attempts) {
    await assertRejects(() => extract(source, app, { ...REPLACE, ...options }));
    assertEquals(snapshot(app, { full: true }), before);
    assertHolds(cwd, OLD);
  }
});

diskTest(
  "extracting no entry is an error, and deletes nothing",
  async (cwd) => {
    const app = install(cwd);
    const attempts: [Uint8Array, ExtractOptions][] = [
      [END, {}],
      [archiveOf({ path: "./" }), {}],
      [archiveOf({ path: "top/" }), { strip: 1 }],
      [archiveOf({ path: "pipe", type: "fifo" }), {}],
      [archiveOf(symlink("a", "b")), { symlinks: "skip" }],
      [RELEASE, { strip: 2 }],
      [RELEASE, { members: [] }],
      [RELEASE, { exclude: ["*"] }],
      [RELEASE, { globs: ["*.exe"] }],
      [RELEASE, { filter: () => false }],
    ];
    for (const [archive, options] of attempts) {
      await fails(
        () => extract(archive, app, { ...REPLACE, ...options }),
        "io",
      );
      assertHolds(cwd, OLD);
    }
    await fails(() => extractEntries([], app, REPLACE), "io");
    await fails(() => extract(END, `${cwd}/absent`, REPLACE), "io");
    assertHolds(cwd, OLD);
  },
);

diskTest("existing, layer and onError are a TypeError", async (cwd) => {
  const app = install(cwd);
  const conflicts: ExtractOptions[] = [
    { existing: "keep" },
    { existing: "overwrite" },
    { layer: true },
    { onError() {} },
  ];
  for (const conflict of conflicts) {
    const options = { ...REPLACE, ...conflict };
    await assertRejects(() => extract(RELEASE, app, options), TypeError);
    const entries = [{ path: "run" }];
    await assertRejects(() => extractEntries(entries, app, options), TypeError);
  }
  assertHolds(cwd, OLD);
});

diskTest(
  "links in the old tree are removed, and never followed",
  async (cwd) => {
    const app = install(cwd);
    await sh(
      `mkdir neighbor/sub; echo deep >neighbor/sub/f; chmod 444 neighbor/mine; chmod 555 neighbor/sub
    cd app; rm -r lib run; ln -s ../neighbor/sub lib; ln ../neighbor/mine run
    ln -s .. up; ln -s ${cwd}/neighbor absolute; ln -s loop loop; ln -s ../neighbor/mine file`,
      { cwd },
    );
    const before = snapshot(`${cwd}/neighbor`, { full: true });
    await extract(RELEASE, app, { ...REPLACE, throughLinks: true });
    assertEquals(snapshot(app), NEW);
    assertEquals(
      snapshot(`${cwd}/neighbor`, { full: true }),
      before.map((line) =>
        line.startsWith("mine") ? line.replace("×2", "×1") : line
      ),
    );
    assertEquals(Object.keys(treesIn(cwd)).sort(), ["app", "neighbor"]);
  },
);

diskTest(
  "each spelling replaces the directory that the kernel finds",
  async (root) => {
    const spellings = [
      "real/app/",
      "real/app/.",
      "real//app/lib/..",
      "links/app",
      "links/app/",
      "links/app/.",
      "links/lib/..",
    ];
    for (const [i, spelling] of spellings.entries()) {
      const cwd = `${root}/${i}`;
      install(`${cwd}/real`);
      Deno.mkdirSync(`${cwd}/links`);
      Deno.symlinkSync("../real/app", `${cwd}/links/app`);
      Deno.symlinkSync("../real/app/lib", `${cwd}/links/lib`);
      const links = snapshot(`${cwd}/links`);
      await extract(RELEASE, `${cwd}/${spelling}`, REPLACE);
      assertHolds(`${cwd}/real`, NEW);
      assertEquals(snapshot(`${cwd}/links`), links);
    }
  },
);

diskTest("a path that leads to no directory is refused", async (cwd) => {
  install(cwd);
  await sh("ln -s nowhere dangling; ln -s app/run to-file", { cwd });
  const before = snapshot(cwd);
  const paths = ["app/run", "to-file", "dangling", "app/run/..", "app/no/.."];
  for (const path of paths) {
    await fails(() => extract(RELEASE, `${cwd}/${path}`, REPLACE), "io");
    assertEquals(snapshot(cwd), before);
  }
});

diskTest(
  "a directory that holds the working directory is refused",
  async (root) => {
    const app = install(`${root}/parent`);
    Deno.symlinkSync(app, `${root}/alias`);
    const paths = ["", ".", "..", "../..", "../lib", app, `${root}/alias`];
    const command = script(
      root,
      `${PRELUDE}
      for (const path of ${JSON.stringify(paths)}) await replace(path);
      await replace("${app}/li");`,
    );
    // This name only starts as the working directory's does.
    Deno.mkdirSync(`${app}/li`);
    const { out } = await run(command, { cwd: `${app}/lib` });
    const lines = out.trim().split("\n");
    assertEquals(lines.pop(), "replaced");
    assertEquals(
      lines.map((line) => line.includes("working directory")),
      paths.map(() => true),
    );
    Deno.removeSync(`${app}/li`, { recursive: true });
    assertHolds(`${root}/parent`, OLD);
  },
);

diskTest(
  "a parent that Deno's permissions do not cover is refused",
  async (root) => {
    const app = install(`${root}/parent`);
    const command = script(root, `${PRELUDE} await replace("${app}");`, [
      `--allow-read=${root}`,
      `--allow-write=${app}`,
    ]);
    const { out } = await run(command, { cwd: root });
    assert(out.includes("parent"), out);
    assertHolds(`${root}/parent`, OLD);
  },
);

diskTest(
  "an ordinary user needs to write the parent, but not the old tree",
  async (root) => {
    const [closed, open] = ["closed", "open"].map((it) => `${root}/${it}`);
    install(closed);
    install(open);
    const command = script(
      root,
      `${DROP_ROOT} ${PRELUDE}
      await replace("closed/app");
      await replace("open/app");`,
    );
    if (IS_ROOT) await sh(`chown -R 65534:65534 ${root}`);
    await sh("chmod 555 closed open/app; chmod 0 open/app/lib", { cwd: root });
    const { out } = await run(command, { cwd: root });
    const [refusal, success] = out.split("\n");
    assert(/permission denied/i.test(refusal), out);
    assertEquals(success, "replaced");
    assertHolds(closed, OLD);
    assertHolds(open, NEW);
  },
);

/** Whether this machine lets a process have mounts of its own. */
const CAN_MOUNT = await run(["sh", "-c", "unshare -rm true"])
  .then(({ code }) => code === 0);
/** No program has this name, so `diskTest` skips a test that needs it, and says why. */
const NEEDS_MOUNTS = CAN_MOUNT ? [] : ["mount-namespaces"];

/** Runs a command after some mounts, which end with it. */
async function withMounts(mounts: string, command: string[], cwd: string) {
  const shell = ["bash", "-ec", `${mounts}; exec "$@"`, "bash"];
  const { out, err } = await run(["unshare", "-rm", ...shell, ...command], {
    cwd,
  });
  assertEquals(err, "");
  return out.trim().split("\n");
}

diskTest(
  "a whiteout does not empty a mount point that it may not remove",
  async (cwd) => {
    await sh("mkdir -p root/app/data volume; printf rows >volume/db", { cwd });
    // The kernel checks access first, so the refusal does not show the mount.
    const code = `
    process.getBuiltinModule("node:fs").rmdirSync = () => {
      throw Object.assign(new Error("denied"), { code: "EACCES" });
    };
    const layer = tar.buildTar([{ path: ".wh.app" }]);
    await fs.extract(layer, "root", { layer: true }).catch(({ code }) => console.log(code));`;
    const mount = "mount --bind volume root/app/data";
    assertEquals(await withMounts(mount, script(cwd, code), cwd), ["io"]);
    assertEquals(snapshot(`${cwd}/volume`), ["db: rows"]);
  },
  NEEDS_MOUNTS,
);

// With full permission the mount table is read. Without it, the tree is walked.
for (const permissions of [["-A"], ["--allow-read=.", "--allow-write=."]]) {
  diskTest(
    `a mount point is refused under ${permissions.join(" ")}`,
    async (cwd) => {
      const mounts = {
        "bind below": "mount --bind neighbor app/lib",
        "bind itself": "mount --bind app app",
        "tmpfs below": "mount -t tmpfs tmpfs app/lib",
        "tmpfs itself": "mount -t tmpfs tmpfs app; touch app/f",
      };
      const names = Object.keys(mounts);
      for (const name of [...names, "beside"]) install(`${cwd}/${name}`);
      const setUp = Object.entries(mounts)
        .map(([name, line]) => `(cd '${name}'; ${line})`).join("; ");
      const command = script(
        cwd,
        `${PRELUDE}
        const names = ${JSON.stringify(names)};
        for (const name of names) await replace(name + "/app");
        await replace("beside/app");`,
        permissions,
      );
      Deno.mkdirSync(`${cwd}/beside/app-data`);
      const beside = "mount -t tmpfs tmpfs beside/app-data";
      const lines = await withMounts(`${setUp}; ${beside}`, command, cwd);
      assertEquals(lines.pop(), "replaced");
      assertEquals(
        lines.map((line) => line.includes("mount point")),
        names.map(() => true),
      );
      for (const name of names) assertHolds(`${cwd}/${name}`, OLD);
    },
    NEEDS_MOUNTS,
  );
}

diskTest("a mount that appears during the job loses nothing", async (root) => {
  const app = install(`${root}/parent`);
  const command = script(
    root,
    `function* entries() {
      yield { path: "run", body: "v2" };
      new Deno.Command("mount", { args: ["--bind", "parent/neighbor", "${app}/lib"] }).outputSync();
    }
    await fs.extractEntries(entries(), "${app}", { atomic: "replace" })
      .catch((error) => console.log(error.message));`,
  );
  const [message] = await withMounts("true", command, root);
  assert(message.includes("mount point"), message);
  assertHolds(`${root}/parent`, OLD);
}, NEEDS_MOUNTS);

diskTest("the archive may lie inside the directory", async (cwd) => {
  const app = install(cwd);
  const path = `${app}/lib/update.tar`;
  const archive = archiveOf({ path: "a", body: "v2" }, hardlink("b", "a"));
  Deno.writeFileSync(path, archive.slice(0, -1024));
  await fails(() => extract(path, app, REPLACE), "truncated");
  assertEquals(Deno.readFileSync(path), archive.slice(0, -1024));
  // The link's content needs a second reading of the file.
  Deno.writeFileSync(path, archive);
  await extract(path, app, { ...REPLACE, members: ["b"] });
  assertHolds(cwd, ["b: v2"]);
});

diskTest("the entries may come from the directory itself", async (cwd) => {
  const app = install(cwd);
  await extractEntries(readTree("lib", { cwd: app }), app, REPLACE);
  assertHolds(cwd, ["lib/", "lib/gone: v1"]);
});

diskTest(
  "a directory that becomes a symlink during the job is not followed",
  async (cwd) => {
    const app = install(cwd);
    function* entries() {
      yield { path: "run", body: "v2" };
      Deno.renameSync(app, `${cwd}/moved`);
      Deno.symlinkSync("neighbor", app);
    }
    await fails(() => extractEntries(entries(), app, REPLACE), "io");
    assertEquals(treesIn(cwd), {
      app: NEIGHBOR,
      moved: OLD,
      neighbor: NEIGHBOR,
    });
  },
);

diskTest("of two jobs at once, one whole tree is left", async (cwd) => {
  const app = install(cwd);
  const names = (job: string) => [1, 2, 3, 4].map((n) => `${job}${n}`);
  await Promise.all(["a", "b"].map((job) => {
    const archive = archiveOf(...names(job).map((path) => ({ path })));
    return extract(chunked(archive, 512), app, { ...REPLACE, fsync: true });
  }));
  const winner = snapshot(app)[0][0];
  assertHolds(cwd, names(winner).map((name) => `${name}: `));
});

diskTest(
  "a job in another process between the two renames loses no tree",
  async (root) => {
    const app = install(`${root}/parent`);
    const [deno, ...args] = script(root, `${PRELUDE} await replace("${app}");`);
    let hasRun = false;
    const interrupt = (call: string, [, to]: unknown[]) => {
      if (call !== "rename" || to !== app || hasRun) return;
      hasRun = true;
      new Deno.Command(deno, { args }).outputSync();
    };
    const other = archiveOf({ path: "other" });
    const { message } = await fails(
      () => listening(interrupt, () => extract(other, app, REPLACE)),
      "io",
    );
    const { app: now, neighbor, ...rest } = treesIn(`${root}/parent`);
    assertEquals([now, neighbor, Object.values(rest)], [NEW, NEIGHBOR, [OLD]]);
    assert(message.includes(Object.keys(rest)[0]), message);
  },
);

/**
 * Replaces `app` while some system calls fail. `isFaulty` gets the number of each
 * call. Returns how many calls there were, and how the job ended.
 */
async function withFaults(
  app: string,
  code: string,
  isFaulty: (number: number) => boolean,
) {
  let calls = 0;
  const inject = () => {
    calls++;
    if (isFaulty(calls)) throw systemError(code);
  };
  const warnings: TarWarning[] = [];
  const onWarning = (warning: TarWarning) => warnings.push(warning);
  const options = { ...REPLACE, onWarning };
  const error = await listening(inject, () => extract(RELEASE, app, options))
    .then(() => undefined, (error) => error);
  return { calls, error, warnings };
}

for (const code of ["EIO", "EACCES"]) {
  diskTest(
    `${code} from any one call leaves the old tree or the new one`,
    async (root) => {
      const outcomes = new Set<string>();
      for (let failing = 1;; failing++) {
        const parent = `${root}/${failing}`;
        const { calls, error, warnings } = await withFaults(
          install(parent),
          code,
          (number) => number === failing,
        );
        if (calls < failing) break;
        const { app, neighbor, ...leftovers } = treesIn(parent);
        assertEquals([app, neighbor], [error ? OLD : NEW, NEIGHBOR], parent);
        assert(!error || error instanceof TarError, `${parent}: ${error}`);
        assertEquals(Object.keys(leftovers).length, warnings.length, parent);
        outcomes.add(
          error ? "failed" : warnings.length > 0 ? "warned" : "done",
        );
      }
      assert(outcomes.has("failed") && outcomes.has("warned"));
    },
  );
}

/** Checks what a kill has left in `parent`, and that a retry works. Returns the state of `app`. */
async function checkAfterKill(parent: string) {
  const { app, neighbor, ...beside } = treesIn(parent);
  assertEquals(neighbor, NEIGHBOR);
  if (app) assert(isSame(app, OLD) || isSame(app, NEW), `${parent}: ${app}`);
  else assertEquals(Object.values(beside).sort(), [NEW, OLD], parent);
  await extract(RELEASE, `${parent}/app`, REPLACE);
  assertEquals(snapshot(`${parent}/app`), NEW);
  return !app ? "absent" : isSame(app, OLD) ? "old" : "new";
}

// To the disk, a process whose every further call fails is as good as killed.
diskTest(
  "a stop before any call leaves whole trees, and a retry works",
  async (root) => {
    const states = new Set<string>();
    for (let last = 0;; last++) {
      const parent = `${root}/${last}`;
      const app = install(parent);
      const { calls } = await withFaults(app, "EIO", (number) => number > last);
      if (calls <= last) break;
      states.add(await checkAfterKill(parent));
    }
    assertEquals([...states], ["old", "absent", "new"]);
  },
);

diskTest(
  "SIGKILL around the two renames leaves whole trees, and a retry works",
  async (root) => {
    const states = [];
    for (const step of [1, 2, 3]) {
      const app = install(`${root}/${step}`);
      const command = script(
        root,
        `${PRELUDE}
      const { renameSync } = Deno;
      let steps = 0;
      function step() {
        steps++;
        if (steps === ${step}) Deno.kill(Deno.pid, "SIGKILL");
      }
      Deno.renameSync = (from, to) => {
        if (from === "${app}" || to === "${app}") step();
        renameSync(from, to);
        if (to === "${app}") step();
      };
      await replace("${app}");`,
      );
      assertEquals((await run(command, { cwd: root })).code, 137);
      states.push(await checkAfterKill(`${root}/${step}`));
    }
    assertEquals(states, ["old", "absent", "new"]);
  },
);
