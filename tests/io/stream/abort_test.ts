// No loop escapes the signal or holds the event loop, and a call that fails
// early closes what it was given.

import { assert, assertEquals, assertRejects } from "@std/assert";
import {
  appendTar,
  extract,
  extractEntry,
  saveTar,
  updateTar,
} from "../../../io/fs/mod.ts";
import { nextSlice } from "../../../io/runtime/time_slice.ts";
import {
  buildTar,
  openTar,
  readTar,
  type TarInputs,
  tarSize,
  writeTar,
} from "../../../mod.ts";
import {
  archiveOf,
  bytesOf,
  END,
  fails,
  inRecords,
  join,
  member,
  MTIME,
  pax,
  stalling,
} from "../../support/archives.ts";
import { diskTest } from "../../support/system.ts";

/** Each job would run for minutes or for ever, and only a timer can stop it. */
diskTest("a timer's abort stops every loop", async (directory) => {
  const path = `${directory}/a.tar`;
  const old = { path: "a", mtime: MTIME };
  await saveTar(path, [old]);
  function* forever<T>(value: T) {
    for (;;) yield value;
  }
  const nothing = () => ReadableStream.from(forever(new Uint8Array()));
  const holes = join(
    pax({ "GNU.sparse.size": `${2 ** 50}`, "GNU.sparse.map": "" }),
    member({ name: "holes" }),
    END,
  );
  const discard = (stream: ReadableStream) =>
    stream.pipeTo(new WritableStream());
  const jobs: ((signal: AbortSignal) => Promise<unknown>)[] = [
    (signal) => Array.fromAsync(readTar(nothing(), { signal })),
    (signal) =>
      Array.fromAsync(
        readTar(ReadableStream.from(forever(END)), {
          signal,
          ignoreZeros: true,
        }),
      ),
    async (signal) =>
      discard((await readTar(holes, { signal }).next()).value.readable),
    async (signal) =>
      discard([...await openTar(holes, { signal })][0].readable),
    (signal) => discard(writeTar(forever(old), { signal })),
    (signal) => bytesOf(writeTar([{ path: "a", body: nothing() }], { signal })),
    (signal) =>
      bytesOf(writeTar([{ path: "a", size: 1, body: nothing() }], { signal })),
    (signal) => saveTar(path, [{ path: "a", body: nothing() }], { signal }),
    (signal) => updateTar(path, forever(old), { signal }),
    (signal) => tarSize(ReadableStream.from(forever(old)), { signal }),
  ];
  for (const job of jobs) {
    const aborter = new AbortController();
    setTimeout(() => aborter.abort(new RangeError("stop")), 30);
    await assertRejects(() => job(aborter.signal), RangeError);
  }
  assertEquals(Deno.readFileSync(path), inRecords(archiveOf(old)));
  // An abort does not wait for the turn that all jobs share.
  await nextSlice();
});

diskTest(
  "a call that fails early closes what it was given",
  async (directory) => {
    const [limits, missing] = [{ entries: NaN }, `${directory}/no/a.tar`];
    const signal = AbortSignal.abort(new RangeError("stop"));
    Deno.writeTextFileSync(`${directory}/text`, "not an archive");
    const calls: ((given: never) => unknown)[] = [
      (source) => readTar(source, { limits }),
      (source) => readTar(source, { encoding: "none" }),
      (source) => extract(source, directory, { strip: -1 }),
      (source) => extract(source, directory, { integrity: "md5-x" }),
      (source) => extract(source, directory, { atomic: true }),
      (source) => extract(source, 5 as never),
      (entries) => writeTar(entries, { limits }),
      (entries) => bytesOf(writeTar(entries, { compression: "zip" as never })),
      (entries) => saveTar(missing, entries),
      (entries) => saveTar(`${directory}/a`, entries, { signal }),
      (entries) => appendTar(missing, entries),
      (entries) => updateTar(`${directory}/text`, entries),
      (body) => bytesOf(writeTar([{ path: "/a", size: 1, body }])),
    ];
    for (const call of calls) {
      const { stream, state } = stalling(END);
      await assertRejects(async () => await call(stream as never));
      assert(state.cancelled, `${call}`);
    }
  },
);

diskTest("every way of writing runs the same checks", async (directory) => {
  const stream = () => new Blob(["x"]).stream();
  const ways = [
    (input: object, options: object) =>
      buildTar([{ path: "a", body: "x", ...input }], options),
    (input: object, options: object) =>
      tarSize([{ path: "a", body: "x", ...input }], options),
    (input: object, options: object) =>
      bytesOf(writeTar([{ path: "a", body: stream(), ...input }], options)),
    ...[saveTar, appendTar].map((save) => (input: object, options: object) =>
      save(`${directory}/a`, [{ path: "a", body: stream(), ...input }], options)
    ),
  ];
  for (const write of ways) {
    await fails(() => write({ path: "d/" }, {}), "size-mismatch", "no body");
    await fails(() => write({ path: "../a" }, {}), "unsafe-path");
    await fails(() => write({ mtime: 5 }, {}), "does-not-fit", "Date");
    await assertRejects(
      async () => await write({}, { format: "zip" }),
      TypeError,
      '"ustar"',
    );
  }
  assertEquals([...Deno.readDirSync(directory)], []);
});

Deno.test("a plug-in that stops reading makes no archive", async () => {
  const compression = { name: "lazy", async *compress() {} };
  await fails(
    () => bytesOf(writeTar([{ path: "a" }], { compression })),
    "compression",
    "before it had read",
  );
});

diskTest(
  "limits hold for copied links, and for one entry of any origin",
  async (out) => {
    const body = new Uint8Array(1000);
    const tar = archiveOf({ path: "f", body }, {
      path: "l",
      type: "symlink",
      linkPath: "f",
    });
    const copy = (totalSize: number) =>
      extract(tar, `${out}/${totalSize}`, {
        symlinks: "copy",
        limits: { totalSize },
      });
    await fails(() => copy(1999), "limit", "totalSize");
    assertEquals((await copy(2000)).bytes, 2000);
    const [entry] = await openTar(tar);
    const own = (size: number | undefined) =>
      ({ ...entry, size, readable: new Blob([body]).stream() }) as never;
    for (
      const limits of [{ entrySize: 999 }, { totalSize: 999 }, { entries: 0 }]
    ) {
      await fails(() => extractEntry(entry, `${out}/e`, { limits }), "limit");
      await fails(
        () => extractEntry(own(undefined), `${out}/e`, { limits }),
        "limit",
      );
    }
    await fails(() => extractEntry(own(1), `${out}/e`), "size-mismatch");
    await fails(() => extractEntry(own(1001), `${out}/e`), "size-mismatch");
    assertEquals([...Deno.readDirSync(`${out}/e`)], []);
  },
);

diskTest(
  "extractEntry obeys its own signal while a body is stalled",
  async (cwd) => {
    for (const size of [5000, 500_000]) {
      const bytes = archiveOf({ path: "a", body: new Uint8Array(size) });
      const aborter = new AbortController();
      setTimeout(() => aborter.abort(new RangeError("stop")), 20);
      await assertRejects(async () => {
        for await (
          const entry of readTar(stalling(bytes.slice(0, 2048)).stream)
        ) {
          await extractEntry(entry, cwd, aborter);
        }
      }, RangeError);
      assertEquals([...Deno.readDirSync(cwd)], []);
    }
  },
);

diskTest("streams that will not be written are cancelled", async (cwd) => {
  const bodies = [0, 1, 2, 3].map(() => stalling(new Uint8Array(1)));
  const input = (path: string, i: number, mtime = MTIME) => ({
    path,
    mtime,
    body: bodies[i].stream,
  });
  await fails(() => saveTar(`${cwd}/no/a.tar`, [input("a", 0)]), "io", "a.tar");
  await fails(
    () => bytesOf(writeTar([{ path: "/" }, input("a", 1)])),
    "unsafe-path",
    "/",
  );
  await saveTar(`${cwd}/a.tar`, [{ path: "a", mtime: MTIME }]);
  await updateTar(`${cwd}/a.tar`, [input("a", 2), input("a", 3, new Date(0))]);
  assertEquals(bodies.map(({ state }) => state.cancelled), [
    true,
    true,
    true,
    true,
  ]);
});

diskTest(
  "a generator that aborts the job and then waits does not hold it up",
  async (cwd) => {
    const jobs:
      ((entries: TarInputs, signal: AbortSignal) => Promise<unknown>)[] = [
        (entries, signal) => bytesOf(writeTar(entries, { signal })),
        (entries, signal) => saveTar(`${cwd}/a.tar`, entries, { signal }),
      ];
    async function* givingUp(aborter: AbortController) {
      aborter.abort(new RangeError("Giving up"));
      await new Promise(() => {});
      yield { path: "never" };
    }
    for (const job of jobs) {
      const aborter = new AbortController();
      await assertRejects(
        () => job(givingUp(aborter), aborter.signal),
        RangeError,
        "Giving up",
      );
    }
  },
);
