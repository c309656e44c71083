// Nothing that `integrity` has not passed is used.

import { assert, assertEquals, assertRejects } from "@std/assert";
import { existsSync } from "node:fs";
import {
  extract,
  extractEntries,
  type ExtractOptions,
  fileSource,
} from "../../io/fs/mod.ts";
import { readTar, UntarStream } from "../../mod.ts";
import {
  archiveOf,
  chunked,
  fails,
  join,
  noise,
  stalling,
  symlink,
} from "../support/archives.ts";
import {
  diskTest,
  run,
  script,
  sh,
  sha256,
  snapshot,
} from "../support/system.ts";

const RELEASE = archiveOf(
  { path: "version", body: "2.0" },
  { path: "lib/", mode: 0o700 },
  { path: "lib/core", body: noise(200_000) },
  symlink("current", "lib"),
  { path: ".wh.settings" },
);
const RIGHT = `sha256:${sha256(RELEASE)}`;
/** It differs only after the end marker, so only the whole source tells. */
const TAMPERED = join(RELEASE, "!");

/** Gives bytes in small chunks, and counts those that were pulled. */
function counted(bytes: Uint8Array, onChunk = () => {}) {
  const state = { pulled: 0 };
  async function* chunks() {
    for await (const chunk of chunked(bytes, 20_000)) {
      state.pulled += chunk.length;
      onChunk();
      yield chunk;
    }
  }
  return { source: ReadableStream.from(chunks()), state };
}

type Entries = AsyncIterable<{ text(): Promise<string> }>;

const READERS: ((source: ReadableStream<Uint8Array>) => Entries)[] = [
  (source) => readTar(source, { integrity: RIGHT }),
  (source) => source.pipeThrough(new UntarStream({ integrity: RIGHT })),
];

/** Ways to take the first file and leave the loop. */
const EXITS: ((entries: Entries) => Promise<string | undefined>)[] = [
  async (entries) => {
    for await (const entry of entries) return await entry.text();
  },
  async (entries) => {
    for await (const entry of entries) return entry.text();
  },
  async (entries) => {
    let text;
    for await (const entry of entries) {
      text = await entry.text();
      break;
    }
    return text;
  },
];

Deno.test("a loop that is left early reads on, and rejects on a mismatch", async () => {
  for (const open of READERS) {
    for (const takeFirst of EXITS) {
      const { source, state } = counted(RELEASE);
      assertEquals(await takeFirst(open(source)), "2.0");
      assertEquals(state.pulled, RELEASE.length);
      const tampered = open(counted(TAMPERED).source);
      await fails(() => takeFirst(tampered), "bad-checksum");
    }
  }
});

diskTest(
  "a source that can seek is checked after an early exit",
  async (cwd) => {
    Deno.writeFileSync(`${cwd}/a.tar`, TAMPERED);
    const sources = [
      TAMPERED,
      new Blob([TAMPERED]),
      fileSource(`${cwd}/a.tar`),
    ];
    for (const source of sources) {
      const entries = readTar(source, { integrity: RIGHT });
      await fails(() => EXITS[0](entries), "bad-checksum");
    }
  },
);

Deno.test("a loop that throws reads on too, and keeps its own error", async () => {
  for (const open of READERS) {
    const { source, state } = counted(TAMPERED);
    await assertRejects(async () => {
      for await (const _ of open(source)) throw new RangeError("Not wanted");
    }, RangeError);
    assertEquals(state.pulled, TAMPERED.length);
  }
});

Deno.test("an abort ends the reading on, and is no success", async () => {
  const { stream, state } = stalling(RELEASE.subarray(0, 4096));
  const aborter = new AbortController();
  const entries = readTar(stream, { integrity: RIGHT, signal: aborter.signal });
  await assertRejects(async () => {
    for await (const _ of entries) {
      setTimeout(() => aborter.abort(new RangeError("Too slow")));
      break;
    }
  }, RangeError);
  assert(state.cancelled);
});

/** Makes an installation in `out`, with old times, so that any write shows. */
function install(cwd: string) {
  return sh(
    `mkdir -p out/lib; printf 1.0 >out/version; printf mine >out/settings
    touch -d @1000 out/* out`,
    { cwd },
  );
}

diskTest("a wrong digest changes nothing in the destination", async (cwd) => {
  Deno.writeFileSync(`${cwd}/a.tar`, TAMPERED);
  await install(cwd);
  const before = snapshot(cwd, { full: true });
  const settings: ExtractOptions[] = [
    {},
    { atomic: "replace" },
    { layer: true },
    { members: ["version"] },
    { onError() {} },
  ];
  for (const setting of settings) {
    for (const source of [TAMPERED, `${cwd}/a.tar`, chunked(TAMPERED, 9000)]) {
      const options = { ...setting, integrity: RIGHT };
      await fails(() => extract(source, `${cwd}/out`, options), "bad-checksum");
      assertEquals(snapshot(cwd, { full: true }), before);
    }
  }
});

diskTest("a wrong digest leaves no new destination", async (cwd) => {
  for (const atomic of [false, true]) {
    for (const source of [TAMPERED, chunked(TAMPERED, 9000)]) {
      await fails(
        () => extract(source, `${cwd}/new/out`, { integrity: RIGHT, atomic }),
        "bad-checksum",
      );
      assertEquals(snapshot(cwd), []);
    }
  }
});

diskTest("extractEntries waits for its reader's digest", async (cwd) => {
  await install(cwd);
  const before = snapshot(cwd, { full: true });
  async function* changed(bytes: Uint8Array) {
    for await (const entry of readTar(bytes, { integrity: RIGHT })) {
      yield entry.with({ uid: 5 });
    }
  }
  for (
    const entries of [
      readTar(TAMPERED, { integrity: RIGHT }),
      changed(TAMPERED),
    ]
  ) {
    await fails(() => extractEntries(entries, `${cwd}/out`), "bad-checksum");
    assertEquals(snapshot(cwd, { full: true }), before);
  }
  await extractEntries(changed(RELEASE), `${cwd}/out`);
  assertEquals(Deno.readTextFileSync(`${cwd}/out/version`), "2.0");
});

diskTest("a stream waits under no name until it has passed", async (cwd) => {
  await install(cwd);
  const before = snapshot(cwd);
  const { source } = counted(
    RELEASE,
    () => assertEquals(snapshot(cwd), before),
  );
  await extract(source, `${cwd}/out`, { integrity: RIGHT });
  assertEquals(snapshot(`${cwd}/out`), [
    ".wh.settings: ",
    "current -> lib",
    "lib/",
    `lib/core: ${sha256(noise(200_000))}`,
    "settings: mine",
    "version: 2.0",
  ]);
});

diskTest(
  "a stream waits with permission for the destination alone",
  async (cwd) => {
    const code = `const options = { integrity: "${RIGHT}", symlinks: "skip" };
    await fs.extract(Deno.stdin.readable, "out", options);`;
    const { err } = await run(
      script(cwd, code, ["--allow-read=out", "--allow-write=out"]),
      { cwd, input: RELEASE },
    );
    assertEquals([err, existsSync(`${cwd}/out/lib/core`)], ["", true]);
  },
);

diskTest(
  "a file that is rewritten after its check is not used",
  async (cwd) => {
    const build = (body: string) =>
      archiveOf({ path: "big", body: noise(2 ** 21) }, { path: "last", body });
    const [path, good] = [`${cwd}/a.tar`, build("checked")];
    Deno.writeFileSync(path, good);
    Deno.utimeSync(path, 1000, 1000);
    const extracting = () =>
      extract(path, `${cwd}/out`, {
        integrity: `sha256:${sha256(good)}`,
        onProgress({ type }) {
          if (type === "file-start") Deno.writeFileSync(path, build("swapped"));
        },
      });
    await fails(extracting, "io", "changed");
    assertEquals(existsSync(`${cwd}/out/last`), false);
  },
);

Deno.test("a loop that breaks after an abort does not end as if verified", async () => {
  const aborter = new AbortController();
  const options = { integrity: RIGHT, signal: aborter.signal };
  await assertRejects(
    async () => {
      for await (const entry of readTar(chunked(TAMPERED, 20_000), options)) {
        await entry.text();
        aborter.abort(new RangeError("Too slow"));
        break;
      }
    },
    RangeError,
    "Too slow",
  );
});

Deno.test("a loop that breaks after catching a read error does not end as if verified", async () => {
  const cut = chunked(RELEASE.slice(0, 100_000), 20_000);
  await fails(async () => {
    for await (const entry of readTar(cut, { integrity: RIGHT })) {
      const bytes = await entry.bytes().catch(() => undefined);
      if (!bytes) break;
    }
  }, "bad-checksum");
});
