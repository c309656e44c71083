// Input that an earlier use has drained is refused, and never stored as empty.

import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import { once } from "node:events";
import { Readable, Writable } from "node:stream";
import {
  appendTar,
  extractEntries,
  readTree,
  saveTar,
  updateTar,
} from "../../../io/fs/mod.ts";
import {
  buildTar,
  readTar,
  type TarInputs,
  tarSize,
  writeTar,
} from "../../../mod.ts";
import { bytesOf, fails, inFile, texts, utf8 } from "../../support/archives.ts";
import { diskTest, snapshot } from "../../support/system.ts";

const ENTRIES = [{ path: "one", body: "1" }, { path: "two", body: "2" }];
const STORED = ["one: 1", "two: 2"];

function* generate() {
  yield* ENTRIES;
}

async function* generateLater() {
  yield* ENTRIES;
}

/** Sequences that give their entries only once. */
const ONE_TIME: Record<string, (cwd: string) => TarInputs> = {
  "a generator": generate,
  "an async generator": generateLater,
  "an array's iterator": () => ENTRIES.values(),
  "a reader": () => readTar(buildTar(ENTRIES)),
  "a tree"(cwd) {
    for (const { path, body } of ENTRIES) {
      Deno.writeTextFileSync(`${cwd}/${path}`, body);
    }
    return readTree(["one", "two"], { cwd });
  },
};

for (const [kind, make] of Object.entries(ONE_TIME)) {
  diskTest(`${kind} that was written is refused by every call`, async (cwd) => {
    const [file, out] = [`${cwd}/kept.tar`, `${cwd}/out`];
    const entries = make(cwd);
    await saveTar(file, entries);
    await extractEntries(ENTRIES, out);
    const retries = [
      () => saveTar(file, entries),
      () => appendTar(file, entries),
      () => updateTar(file, entries),
      () => extractEntries(entries, out, { atomic: "replace" }),
      () => bytesOf(writeTar(entries)),
    ];
    for (const retry of retries) {
      await assertRejects(async () => await retry(), TypeError, "twice");
    }
    assertEquals([await inFile(file), snapshot(out)], [STORED, STORED]);
  });
}

Deno.test("a generator that tarSize has measured cannot be written", () => {
  const entries = generate();
  assertEquals(tarSize(entries), 6 * 512);
  assertThrows(() => buildTar(entries), TypeError, "used up");
});

diskTest("a generator is used up by a call that failed", async (cwd) => {
  const file = `${cwd}/kept.tar`;
  await saveTar(file, ENTRIES);
  const entries = generateLater();
  await fails(() => saveTar(`${cwd}/absent/new.tar`, entries), "io");
  await assertRejects(() => saveTar(file, entries), TypeError, "used up");
  assertEquals(await inFile(file), STORED);
});

Deno.test("a stream of entries that the user has drained is refused", async () => {
  const entries = ReadableStream.from(ENTRIES);
  await entries.pipeTo(new WritableStream());
  await assertRejects(() => bytesOf(writeTar(entries)), TypeError, "used up");
});

Deno.test("a body that was piped away or cancelled is refused", async () => {
  const drains: ((body: ReadableStream) => Promise<void>)[] = [
    (body) => body.pipeTo(new WritableStream()),
    (body) => body.cancel(),
  ];
  for (const drain of drains) {
    const body = ReadableStream.from([utf8("report")]);
    await drain(body);
    await fails(() => texts(writeTar([{ path: "r", body }])), "io", "drained");
  }
});

diskTest(
  "a list is refused again once its generated body is gone",
  async (cwd) => {
    async function* rows() {
      yield utf8("id,name");
    }
    const entries = [{ path: "rows.csv", body: rows() }];
    const file = `${cwd}/kept.tar`;
    await saveTar(file, entries);
    await fails(() => saveTar(file, entries), "io", "drained");
    await fails(() => extractEntries(entries, `${cwd}/out`), "io", "drained");
    assertEquals(await inFile(file), ["rows.csv: id,name"]);
  },
);

Deno.test("input that loses nothing may be used any number of times", async () => {
  const restarting = { [Symbol.iterator]: generate };
  const empty = [].values();
  const withBlob = [{ path: "blob", body: new Blob(["b"]) }];
  for (let round = 0; round < 2; round++) {
    assertEquals(await texts(writeTar(restarting)), STORED);
    assertEquals(await texts(writeTar(empty)), []);
    assertEquals(await texts(writeTar(withBlob)), ["blob: b"]);
  }
});

Deno.test("a new stream with no data is an empty file", async () => {
  const body = ReadableStream.from<Uint8Array>([]);
  assertEquals(await texts(writeTar([{ path: "none", body }])), ["none: "]);
});

for (const kind of ["a reader", "a tree"]) {
  diskTest(
    `${kind} that one call is using is refused by another`,
    async (cwd) => {
      const entries = ONE_TIME[kind](cwd);
      const first = writeTar(entries);
      const others = [
        () => saveTar(`${cwd}/second.tar`, entries),
        () => extractEntries(entries, `${cwd}/out`),
        () => bytesOf(writeTar(entries)),
      ];
      for (const other of others) {
        await assertRejects(async () => await other(), TypeError, "twice");
      }
      assertEquals(await texts(first), STORED);
    },
  );
}

diskTest(
  "a tree is free again after a call that never started it",
  async (cwd) => {
    const entries = ONE_TIME["a tree"](cwd);
    const file = `${cwd}/kept.tar`;
    await fails(() => saveTar(`${cwd}/absent/new.tar`, entries), "io");
    await assertRejects(
      () => saveTar(file, entries, { exclude: ["one"] } as object),
      TypeError,
      "exclude",
    );
    const unread = writeTar(entries);
    await assertRejects(() => saveTar(file, entries), TypeError, "twice");
    await unread.cancel();
    await saveTar(file, entries);
    assertEquals(await inFile(file), STORED);
  },
);

Deno.test("a generator that was read as an archive is refused as a body", async () => {
  async function* download() {
    yield buildTar(ENTRIES);
  }
  const body = download();
  assertEquals(await texts(body), STORED);
  await fails(
    () => texts(writeTar([{ path: "copy.tar", body }])),
    "io",
    "drained",
  );
});

Deno.test("a Node stream that a pipe has read from and paused is refused", async () => {
  const body = new Readable({ read() {} });
  const paused = once(body, "pause");
  // It never finishes its first write, so the pipe pauses the source.
  body.pipe(new Writable({ highWaterMark: 1, write() {} }));
  body.push("head");
  await paused;
  body.push("tail");
  body.push(null);
  await fails(() => texts(writeTar([{ path: "log", body }])), "io", "in use");
});
