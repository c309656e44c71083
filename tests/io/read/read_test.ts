import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import {
  detectTar,
  parseTar,
  readTar,
  type TarError,
  UntarStream,
} from "../../../mod.ts";
import {
  archiveOf,
  bytesOf,
  chunked,
  fails,
  fixture,
  noise,
  readAll,
  stalling,
  texts,
  utf8,
} from "../../support/archives.ts";
import { diskTest, ROOT, run } from "../../support/system.ts";

const TWO = archiveOf({ path: "a", body: "A".repeat(2000) }, {
  path: "b",
  body: "B",
});
const NAMES = [
  "gnu.tar",
  "pax.tar",
  "python.tar",
  "sparse-gnu.tar",
  "sparse-1.0.tar",
  "gnu.tar.gz",
];

Deno.test("the result is the same at every chunk size", async () => {
  for (const name of NAMES) {
    const bytes = fixture(name);
    for (const size of [1, 7, 511, 512, 513, 1024, 4097]) {
      assertEquals(
        await readAll(chunked(bytes, size)),
        parseTar(bytes),
        `${name} by ${size}`,
      );
    }
  }
});

Deno.test("empty chunks, and a source that reuses its buffer, change nothing", async () => {
  async function* reusing(bytes: Uint8Array) {
    const buffer = new Uint8Array(700);
    for (let at = 0; at < bytes.length; at += 700) {
      const part = bytes.subarray(at, at + 700);
      buffer.set(part);
      yield* [new Uint8Array(), buffer.subarray(0, part.length)];
    }
  }
  for (const bytes of NAMES.map(fixture)) {
    assertEquals(await readAll(reusing(bytes)), parseTar(bytes));
  }
});

Deno.test("input cut at any byte gives the entries so far, then an error or a warning", async () => {
  const bytes = archiveOf(
    { path: "n".repeat(200), body: "x".repeat(600) },
    {
      path: "s",
      body: utf8("data".padEnd(900, "\0")),
      sparse: [{ offset: 0, length: 4 }],
    },
    { path: "d/" },
  );
  const whole = parseTar(bytes);
  for (let cut = 0; cut < bytes.length; cut++) {
    const seen = [];
    let outcome = "success";
    try {
      const onWarning = ({ code }: { code: string }) => outcome = code;
      for await (
        const entry of readTar(bytes.subarray(0, cut), { onWarning })
      ) {
        seen.push({ ...entry, body: await entry.bytes() });
      }
    } catch (error) {
      outcome = (error as TarError).code;
    }
    assertEquals(seen, whole.slice(0, seen.length));
    if (cut >= bytes.length - 512) {
      assertEquals(outcome, "missing-end-marker");
    } else {assert(
        outcome === "truncated" || (cut < 16 && outcome === "not-tar"),
        `${cut}: ${outcome}`,
      );}
  }
});

diskTest("every kind of source is read", async (directory) => {
  Deno.writeFileSync(`${directory}/a.tar`, TWO);
  for (
    const source of [
      TWO.buffer,
      new Blob([TWO]),
      new Response(TWO),
      await Deno.open(`${directory}/a.tar`),
      new Request("http://localhost/", { method: "POST", body: TWO }),
    ]
  ) assertEquals(await readAll(source), parseTar(TWO));
  assertThrows(() => readTar("a.tar" as never), TypeError, "fileSource");
  await fails(
    () => readAll(new Response("gone", { status: 404 })),
    "io",
    "404",
  );
});

Deno.test("an entry's own properties are its header, and it gives its variant", async () => {
  for await (const entry of readTar(fixture("pax.tar"))) {
    const { body: _, ...header } = parseTar(fixture("pax.tar")).find((e) =>
      e.path === entry.path
    )!;
    assertEquals({ ...entry }, header);
    const variant = entry.variant();
    assert(variant.format === "pax");
    assertEquals([variant.records.get("mtime"), variant.magic], [
      "1700000000.25",
      "ustar",
    ]);
  }
});

Deno.test("unread and half-read bodies are skipped", async () => {
  assertEquals((await Array.fromAsync(readTar(chunked(TWO, 100)))).length, 2);
  const entries = readTar(chunked(TWO, 100));
  const reader = (await entries.next()).value.readable.getReader();
  await reader.read();
  assertEquals(await (await entries.next()).value.text(), "B");
  await fails(() => reader.read(), "stale-entry");
});

Deno.test("a passed entry, or one read already, is stale", async () => {
  const [a] = await Array.fromAsync(readTar(TWO));
  await fails(() => a.bytes(), "stale-entry", '"a"');
  await fails(() => bytesOf(a.readable), "stale-entry");
  for await (const entry of readTar(TWO)) {
    await entry.text();
    await fails(() => entry.text(), "stale-entry", "already");
  }
});

Deno.test("a read that has begun is finished before moving on or leaving", async () => {
  const pending = [];
  for await (const entry of readTar(chunked(TWO, 100))) {
    pending.push(entry.text());
  }
  assertEquals(await Promise.all(pending), ["A".repeat(2000), "B"]);
  const firstText = async () => {
    for await (const entry of readTar(chunked(TWO, 100))) return entry.text();
  };
  assertEquals(await firstText(), "A".repeat(2000));
  const entries = readTar(chunked(TWO, 100));
  const steps = await Promise.all([
    entries.next(),
    entries.next(),
    entries.next(),
  ]);
  assertEquals(steps.map(({ value }) => value?.path), ["a", "b", undefined]);
});

Deno.test("input that ends inside a body rejects the body and the iterator", async () => {
  for (const read of ["bytes", "readable"]) {
    const entries = readTar(TWO.subarray(0, 1000));
    const entry = (await entries.next()).value;
    await fails(
      () => read === "bytes" ? entry.bytes() : bytesOf(entry.readable),
      "truncated",
      '"a"',
    );
    await fails(() => entries.next(), "truncated");
  }
});

Deno.test("a source's own error comes through, compressed or not", async () => {
  for (const name of ["gnu.tar", "gnu.tar.gz"]) {
    const failing = async function* () {
      yield fixture(name).subarray(0, 400);
      throw new RangeError("reset");
    };
    await assertRejects(() => readAll(failing()), RangeError, "reset");
  }
});

Deno.test("listing a source that can seek does not read its large bodies", async () => {
  const bytes = archiveOf(
    ...[..."abcdefgh"].map((path) => ({ path, body: new Uint8Array(2 ** 20) })),
  );
  let count = 0;
  const read = (at: number, length: number) =>
    Promise.resolve(bytes.subarray(at, at + (count += length, length)));
  assertEquals(
    (await Array.fromAsync(readTar({ size: bytes.length, read }))).length,
    8,
  );
  assert(count < bytes.length / 50, `${count}`);
  await fails(
    () => Array.fromAsync(readTar({ size: 2 ** 19, read })),
    "truncated",
  );
});

Deno.test("UntarStream gives the same entries, and passes failure both ways", async () => {
  const seen: string[] = [];
  const untar = new UntarStream();
  await Promise.all([
    chunked(fixture("gnu.tar"), 300).pipeTo(untar.writable),
    untar.readable.pipeTo(
      new WritableStream({
        write: async (entry) =>
          void seen.push(`${entry.path}: ${await entry.text()}`),
      }),
    ),
  ]);
  assertEquals(seen, await texts(fixture("gnu.tar")));
  await fails(
    () =>
      Array.fromAsync(
        chunked(TWO.subarray(0, 900), 9).pipeThrough(new UntarStream()),
      ),
    "truncated",
  );
  const [{ stream, state }, cancelled] = [
    stalling(TWO.subarray(0, 600)),
    new UntarStream(),
  ];
  const piping = assertRejects(() => stream.pipeTo(cancelled.writable));
  for await (const _ of cancelled.readable) break;
  await piping;
  assert(state.cancelled);
});

Deno.test("detection goes by checksum and magic", async () => {
  assertEquals(await detectTar(fixture("gnu.tar.gz")), {
    format: "gnu",
    compression: "gzip",
  });
  for (const path of ["BZh91AY&SY", "\x1f\udc8b", "(\udcb5/\udcfd"]) {
    assertEquals(await detectTar(archiveOf({ path })), {
      format: "ustar",
      compression: undefined,
    });
    assertEquals(await texts(archiveOf({ path })), [`${path}: `]);
  }
  for (
    const bytes of [
      utf8("x".repeat(257) + "ustar\x0000".padEnd(300)),
      noise(999),
      new Uint8Array(),
      utf8("\x1f"),
    ]
  ) {
    assertEquals(await detectTar(bytes), undefined);
  }
});

diskTest(
  "mod.ts runs with no permission and imports no package",
  async (cwd) => {
    Deno.writeTextFileSync(
      `${cwd}/try.js`,
      `import { readTar, writeTar } from "${ROOT}/mod.ts";
    const archive = writeTar([{ path: "a", body: new Uint8Array(2e7) }], { compression: "gzip" });
    for await (const entry of readTar(archive)) console.log((await entry.bytes()).length);`,
    );
    const { out, err } = await run([
      Deno.execPath(),
      "run",
      "--no-config",
      "--no-prompt",
      "try.js",
    ], { cwd });
    assertEquals([out, err], ["20000000\n", ""]);
    const info = await run([
      Deno.execPath(),
      "info",
      "--no-config",
      "--json",
      "try.js",
    ], { cwd });
    const { modules } = JSON.parse(info.out) as {
      modules: { specifier: string }[];
    };
    assertEquals(
      modules.filter(({ specifier }) => !specifier.startsWith("file:")),
      [],
    );
  },
);

Deno.test("bytes() gives a buffer of its own, of the exact size", async () => {
  const bytes = archiveOf(
    ...[0, 5, 70_000, 3e6].map((size) => ({
      path: `${size}`,
      body: new Uint8Array(size),
    })),
  );
  for (const source of [bytes, chunked(bytes, 1000), new Blob([bytes])]) {
    for await (const entry of readTar(source)) {
      assertEquals(
        (await entry.bytes()).buffer.transfer().byteLength,
        entry.size,
      );
    }
  }
  assertEquals((await readAll(fixture("gnu.tar.gz"))).length, 12);
});
