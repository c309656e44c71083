// A hard link names the content that its target had at that point in the archive
// or, if it had none yet, the first that it gets.

import { assertEquals } from "@std/assert";
import {
  deleteFromTar,
  extract,
  type ExtractOptions,
  pack,
  readTree,
  saveTar,
  updateTar,
} from "../../../io/fs/mod.ts";
import { buildTar, parseTar, readTar } from "../../../mod.ts";
import {
  archiveOf,
  bytesOf,
  fails,
  hardlink,
  symlink,
} from "../../support/archives.ts";
import { whileFailing } from "../../support/calls.ts";
import { diskTest, IS_ROOT, sh, snapshot } from "../../support/system.ts";

type Entry = Parameters<typeof archiveOf>[number];

const at = (seconds: number) => new Date(seconds * 1000);
const file = (path: string, body: string, time = 100) => ({
  path,
  body,
  mtime: at(time),
});

/** Each member as `path: text`, or as `path = target`. */
function members(archive: string | Uint8Array) {
  const bytes = typeof archive === "string"
    ? Deno.readFileSync(archive)
    : archive;
  return [...parseTar(bytes)].map(({ type, path, linkPath, body }) =>
    type === "file"
      ? `${path}: ${new TextDecoder().decode(body)}`
      : `${path} ${type === "hardlink" ? "=" : "->"} ${linkPath}`
  );
}

/** Extracts entries, and gives each name with its content and its count of links. */
async function extracted(
  cwd: string,
  entries: Entry[],
  options?: ExtractOptions,
) {
  await extract(archiveOf(...entries), cwd, options);
  return snapshot(cwd).map((line) =>
    `${line} ×${Deno.lstatSync(`${cwd}/${line.match(/^\w+/)}`).nlink}`
  );
}

function saved(cwd: string, ...entries: Entry[]) {
  Deno.writeFileSync(`${cwd}/a.tar`, archiveOf(...entries));
  return `${cwd}/a.tar`;
}

async function* without(name: string, entries: ReturnType<typeof readTree>) {
  for await (const entry of entries) if (entry.path !== name) yield entry;
}

const TRIPLETS = "printf x >a; ln a b; ln a c";

for (
  const [name, entries, expected] of [
    ["what its target had then", [
      file("a", "1"),
      hardlink("b", "a"),
      file("a", "2"),
    ], ["a: 2 ×1", "b: 1 ×1"]],
    ["the first content to come", [
      hardlink("b", "a"),
      file("a", "1"),
      file("a", "2"),
    ], ["a: 2 ×1", "b: 1 ×1"]],
    ["what an early link had before it was replaced", [
      hardlink("b", "a"),
      hardlink("c", "b"),
      file("a", "1"),
      file("b", "2"),
    ], ["a: 1 ×2", "b: 2 ×1", "c: 1 ×2"]],
  ] as [string, Entry[], string[]][]
) {
  diskTest(`an extracted link has ${name}`, async (cwd) => {
    assertEquals(await extracted(cwd, entries), expected);
  });
}

diskTest(
  "an early link does not name the file that its target replaces",
  async (cwd) => {
    Deno.writeTextFileSync(`${cwd}/a`, "old");
    assertEquals(
      await extracted(cwd, [hardlink("b", "a"), file("a", "new")]),
      ["a: new ×2", "b: new ×2"],
    );
  },
);

diskTest("a file that is stored twice is not in its own way", async (cwd) => {
  const entries = [file("a", "1"), hardlink("a", "a")];
  assertEquals(await extracted(cwd, entries, { existing: "refuse" }), [
    "a: 1 ×1",
  ]);
});

diskTest('hardLinks: "copy" extracts a file for each name', async (cwd) => {
  const entries = [
    hardlink("b", "a"),
    { ...file("a", "1"), mode: 0o500 },
    hardlink("c", "a"),
  ];
  assertEquals(
    await extracted(cwd, entries, { hardLinks: "copy" }),
    ["a: 1 ×1", "b: 1 ×1", "c: 1 ×1"],
  );
  const { mode, mtime } = Deno.statSync(`${cwd}/c`);
  assertEquals([mode, mtime], [0o100500, at(100)]);
});

diskTest(
  "a disk without hard links gets copies, and one warning",
  async (cwd) => {
    const entries = [file("a", "1"), hardlink("b", "a"), hardlink("c", "a")];
    const heard: unknown[] = [];
    const tree = await whileFailing(
      "linkSync",
      "EPERM",
      () =>
        extracted(cwd, entries, {
          onWarning: ({ path }) => heard.push(path),
        }),
    );
    assertEquals([tree, heard], [["a: 1 ×1", "b: 1 ×1", "c: 1 ×1"], ["b"]]);
  },
);

diskTest('hardLinks: "copy" packs a file for each name', async (cwd) => {
  await sh(TRIPLETS, { cwd });
  const packed = async (hardLinks: "link" | "copy") =>
    members(await bytesOf(pack(["a", "b", "c"], { cwd, hardLinks })));
  assertEquals(await packed("link"), ["a: x", "b = a", "c = a"]);
  assertEquals(await packed("copy"), ["a: x", "b: x", "c: x"]);
});

diskTest(
  "where a generator drops a file, its next name gets the content",
  async (cwd) => {
    await sh(TRIPLETS, { cwd });
    await saveTar(
      `${cwd}/a.tar`,
      without("a", readTree(["a", "b", "c"], { cwd })),
    );
    assertEquals(members(`${cwd}/a.tar`), ["b: x", "c = b"]);
  },
);

diskTest(
  "an update links to a skipped file only if the archive has its content",
  async (cwd) => {
    await sh("printf v2 >a; chmod 644 a; touch -d @100 a; ln a b; ln a c", {
      cwd,
    });
    const { uid, gid } = Deno.statSync(`${cwd}/a`);
    const updated = async (body: string, mode = 0o644) => {
      const path = saved(cwd, {
        ...file("a", body),
        mode,
        uid: uid!,
        gid: gid!,
      });
      await updateTar(path, readTree(["a", "b", "c"], { cwd }));
      return members(path).slice(1);
    };
    assertEquals(await updated("v2"), ["b = a", "c = a"]);
    assertEquals(await updated("v1"), ["b: v2", "c = b"]);
    assertEquals(await updated("v2", 0o600), ["b: v2", "c = b"]);
  },
);

diskTest(
  "an update from readTar gives a link the skipped file's content",
  async (cwd) => {
    const path = saved(cwd, file("a", "stored", 200));
    await updateTar(
      path,
      readTar(archiveOf(file("a", "given"), hardlink("b", "a"))),
    );
    assertEquals(members(path), ["a: stored", "b: given"]);
  },
);

diskTest(
  "a link whose target is deleted takes its mode, owner and xattrs",
  async (cwd) => {
    const traits = {
      mode: 0o700,
      uid: 7,
      xattrs: new Map([["user.a", Uint8Array.of(1)]]),
    };
    const path = saved(
      cwd,
      { ...file("a", "1"), ...traits },
      hardlink("b", "a"),
      hardlink("c", "a"),
    );
    await deleteFromTar(path, ["a"]);
    assertEquals(members(path), ["b: 1", "c = b"]);
    const [{ mode, uid, xattrs }] = parseTar(Deno.readFileSync(path));
    assertEquals({ mode, uid, xattrs }, traits);
  },
);

diskTest(
  "an early link keeps the first content when that is deleted",
  async (cwd) => {
    const path = saved(
      cwd,
      hardlink("b", "a"),
      file("a", "1"),
      file("a", "2", 200),
    );
    await deleteFromTar(path, ({ mtime }) => +mtime === +at(100));
    assertEquals(members(path), ["b: 1", "a: 2"]);
  },
);

diskTest(
  "a file that is named twice stays the target of its other names",
  async (cwd) => {
    await sh(TRIPLETS, { cwd });
    const bytes = await bytesOf(
      pack(["a", "./a", "b"], { cwd, reproducible: true }),
    );
    assertEquals(members(bytes), ["a: x", "./a = a", "b = a"]);
    await saveTar(
      `${cwd}/a.tar`,
      without("a", readTree(["a", "b", "b", "c"], { cwd })),
    );
    assertEquals(members(`${cwd}/a.tar`), ["b: x", "b = b", "c = b"]);
  },
);

diskTest(
  "a link does not bring back content that a generator has replaced",
  async (cwd) => {
    await sh(TRIPLETS, { cwd });
    const [, link] = await Array.fromAsync(readTree(["a", "b"], { cwd }));
    for (const count of [0, 2 ** 16]) {
      const others = Array.from(
        { length: count },
        (_, i) => ({ path: `${i}` }),
      );
      const bytes = buildTar([...others, file("a", "redacted"), link as never]);
      assertEquals(members(bytes).slice(-2), ["a: redacted", "b = a"]);
    }
  },
);

diskTest("an update from readTar links to a skipped symlink", async (cwd) => {
  const path = saved(cwd, file("a", "stored", 2e9));
  await updateTar(
    path,
    readTar(archiveOf(symlink("a", "x"), hardlink("b", "a"))),
  );
  assertEquals(members(path), ["a: stored", "b -> x"]);
});

diskTest(
  "an update does not link to a name that it has since written",
  async (cwd) => {
    const path = saved(cwd, file("a", "1"));
    await updateTar(path, [
      file("a", "2", 200),
      file("a", "1"),
      hardlink("b", "a"),
    ]);
    assertEquals(members(path), ["a: 1", "a: 2", "b: 1"]);
  },
);

diskTest(
  "the names that stay after a delete are still one file",
  async (cwd) => {
    const [a, b, c] = [file("a", "1"), hardlink("b", "a"), hardlink("c", "a")];
    const path = saved(cwd, a, b, c, file("a", "2"), hardlink("d", "b"));
    await deleteFromTar(path, ["b"]);
    assertEquals(members(path), ["a: 1", "c = a", "a: 2", "d = c"]);
    saved(cwd, hardlink("early", "b"), a, b);
    await deleteFromTar(path, ["b"]);
    assertEquals(members(path), ["early: 1", "a = early"]);
  },
);

diskTest(
  "a link to a refused link does not get an older content",
  async (cwd) => {
    const entries = [file("a", "1"), hardlink("a", "../x"), hardlink("b", "a")];
    const failed: unknown[] = [];
    const tree = await extracted(cwd, entries, {
      onError: ({ path }) => void failed.push(path),
    });
    assertEquals([tree, failed], [["a: 1 ×1"], ["a", "b"]]);
  },
);

diskTest("a link to a symlink leaves its owner as it is", async (cwd) => {
  if (!IS_ROOT) return;
  const entries = [{ ...symlink("a", "x"), uid: 7 }, {
    ...hardlink("b", "a"),
    uid: 8,
  }];
  await extracted(cwd, entries, { preserveOwners: true });
  assertEquals(Deno.lstatSync(`${cwd}/a`).uid, 7);
});

diskTest(
  "a copy does not replace a file that is newer than its link",
  async (cwd) => {
    await sh("printf mine >b; touch -d @200 b", { cwd });
    const entries = [file("a", "1"), { ...hardlink("b", "a"), mtime: at(100) }];
    const options = {
      hardLinks: "copy",
      existing: "keep-newer",
      preserveTimes: false,
    } as const;
    assertEquals(await extracted(cwd, entries, options), [
      "a: 1 ×1",
      "b: mine ×1",
    ]);
  },
);

diskTest("a disk without hard links gets a second symlink", async (cwd) => {
  const entries = [symlink("a", "x"), hardlink("b", "a")];
  const tree = await whileFailing(
    "linkSync",
    "EPERM",
    () => extracted(cwd, entries),
  );
  assertEquals(tree, ["a -> x ×1", "b -> x ×1"]);
});

diskTest(
  "an update follows a skipped early link to its content",
  async (cwd) => {
    const inputs = [
      hardlink("early", "a"),
      file("a", "1"),
      hardlink("b", "early"),
    ];
    const path = saved(cwd, file("early", "stored", 2e9));
    await updateTar(path, readTar(archiveOf(...inputs)));
    assertEquals(members(path), ["early: stored", "a: 1", "b = a"]);
  },
);

diskTest(
  "a link that is put before its target gets the content",
  async (cwd) => {
    await sh(TRIPLETS, { cwd });
    const [path, options] = [`${cwd}/x.tar`, { reproducible: true }];
    const [first, link] = await Array.fromAsync(readTree(["a", "b"], { cwd }));
    for (const entries of [[link, first], [link, first].values()]) {
      await saveTar(path, entries, options);
      assertEquals(members(path), ["b: x", "a: x"]);
    }
    await saveTar(path, [link].values(), options);
    assertEquals(members(path), ["b: x"]);
  },
);

diskTest("a link fails if its target was renamed and redacted", async (cwd) => {
  await sh(TRIPLETS, { cwd });
  async function* redacted() {
    for await (const entry of readTree(["a", "b"], { cwd })) {
      const body = entry.body && "-";
      yield { ...entry, path: `p/${entry.path}`, body };
    }
  }
  await fails(() => saveTar(`${cwd}/a.tar`, redacted()), "io", "other content");
});

diskTest(
  "a link follows a target that has itself become a link",
  async (cwd) => {
    await sh(TRIPLETS, { cwd });
    const [b, c] = await Array.fromAsync(readTree(["b", "c"], { cwd }));
    const linked = { ...b, ...hardlink("b", "a"), size: 0, body: undefined };
    await saveTar(`${cwd}/a.tar`, [file("a", "x"), linked, c]);
    assertEquals(members(`${cwd}/a.tar`), ["a: x", "b = a", "c = b"]);
  },
);
