// What happens to a source after the archive's end marker.

import { assert, assertEquals, assertRejects } from "@std/assert";
import { gzipSync } from "node:zlib";
import {
  parseTar,
  readTar,
  type TarSource,
  UntarStream,
} from "../../../mod.ts";
import {
  archiveOf,
  chunked,
  fails,
  join,
  noise,
  readAll,
  stalling,
  texts,
} from "../../support/archives.ts";
import { inDirectory, run, script, sh } from "../../support/system.ts";

const TAR = archiveOf({ path: "a", body: "A" });
const TGZ = join(gzipSync(TAR));
const pause = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

/** The cases that wait out two seconds of silence, which they do together. */
const WAITING: Deno.TestStepDefinition[] = [];

function waitingTest(name: string, fn: () => Promise<void>) {
  // Steps may overlap only if the test around them does the looking for leaks.
  const shared = {
    sanitizeOps: false,
    sanitizeResources: false,
    sanitizeExit: false,
  };
  WAITING.push({ name, fn, ...shared });
}

Deno.test("a source is given two seconds to end", async (t) => {
  await Promise.all(WAITING.map((step) => t.step(step)));
});

async function warningsOf(source: TarSource) {
  const heard: string[] = [];
  const onWarning = ({ message }: { message: string }) => heard.push(message);
  assertEquals(await texts(source, { onWarning }), ["a: A"]);
  return heard.join();
}

Deno.test("a check in a stream's flush rejects the call", async () => {
  for (const bytes of [TAR, TGZ, join(TGZ, "junk")]) {
    const checked = () =>
      chunked(join(bytes, new Uint8Array(2 ** 20)), 5000).pipeThrough(
        new TransformStream({
          flush: () => Promise.reject(new RangeError("digest")),
        }),
      );
    await assertRejects(() => texts(checked()), RangeError);
    await assertRejects(
      () => Array.fromAsync(checked().pipeThrough(new UntarStream())),
      RangeError,
    );
  }
});

waitingTest(
  "a source that is silent after the end is cancelled with a warning",
  async () => {
    await Promise.all(
      [TAR, join(TGZ, new Uint8Array(512))].map(async (bytes) => {
        const { stream, state } = stalling(bytes);
        assert((await warningsOf(stream)).includes("silent for 2 s"));
        assert(state.cancelled);
      }),
    );
  },
);

Deno.test("a source that goes on and on is cancelled after 16 MiB", async () => {
  for (const bytes of [TAR, TGZ]) {
    let given = 0;
    const endless = async function* () {
      yield bytes;
      for (;; given++) yield new Uint8Array(2 ** 20);
    };
    assert((await warningsOf(endless())).includes("16 MiB"));
    assert(given >= 16 && given <= 18, `${given}`);
  }
});

waitingTest(
  "a slow checksum is awaited, and a slow tail is no silence",
  async () => {
    const stored = join(gzipSync(TAR, { level: 0 }));
    async function* late(trailer: Uint8Array) {
      yield stored.subarray(0, -8);
      await pause(2600);
      yield trailer;
    }
    async function* trickling() {
      yield TAR;
      for (let i = 0; i < 4; i++) {
        yield await pause(650).then(() => new Uint8Array(1));
      }
    }
    const [sound, slow] = await Promise.all([
      warningsOf(late(stored.subarray(-8))),
      warningsOf(trickling()),
      fails(() => texts(late(new Uint8Array(8))), "compression", "checksum"),
    ]);
    assertEquals([sound, slow], ["", ""]);
  },
);

Deno.test("an abort gets past the wait for the end", async () => {
  const aborter = new AbortController();
  setTimeout(() => aborter.abort(new RangeError("stop")), 20);
  await assertRejects(
    () => Array.fromAsync(readTar(stalling(TAR).stream, aborter)),
    RangeError,
  );
});

Deno.test("a line end after an end marker of any length is no damage", async () => {
  for (const zeros of [512, 700, 1024]) {
    for (const end of ["\n", "\r\n"]) {
      const bytes = join(TAR.subarray(0, 1024 + zeros), end);
      for (const ignoreZeros of [false, true]) {
        assertEquals(parseTar(bytes, { ignoreZeros }).length, 1);
      }
    }
  }
  await fails(() => parseTar(join(TAR.subarray(0, 1536), "b")), "bad-header");
});

waitingTest(
  "UntarStream cancels a pipe that never ends, and lets a writer close late",
  async () => {
    const drain = async (entries: ReadableStream) => {
      for await (const _ of entries);
    };
    const cancelled = Promise.withResolvers<void>();
    let pulls = 0;
    const endless = new ReadableStream({
      start: (controller) => controller.enqueue(TAR),
      pull(controller) {
        if (++pulls > 100) cancelled.reject(new Error("It is still pulled"));
        else controller.enqueue(new Uint8Array(2 ** 20));
      },
      cancel: () => cancelled.resolve(),
    });
    const silent = stalling(TAR);
    const byHand = new UntarStream();
    const writer = byHand.writable.getWriter();
    await Promise.all([
      drain(endless.pipeThrough(new UntarStream())),
      cancelled.promise,
      drain(silent.stream.pipeThrough(new UntarStream())),
      writer.write(TAR),
      drain(byHand.readable),
    ]);
    await writer.close();
    await pause(0);
    assert(silent.state.cancelled);
  },
);

Deno.test("a line end after compressed archives passes under ignoreZeros", async () => {
  const options = { ignoreZeros: true };
  for (const end of ["\n", "\r\n"]) {
    const bytes = join(TGZ, TGZ, end);
    assertEquals(await texts(chunked(bytes, 1), options), ["a: A", "a: A"]);
    assertEquals(parseTar(bytes, options).length, 2);
  }
  // The start of another frame is a cut, and so is a line end within the tar.
  for (
    const cut of [join(TGZ, "\x1f"), join(gzipSync(TAR.slice(0, 512)), "\n")]
  ) {
    await fails(() => texts(cut, options), "truncated");
    await fails(() => parseTar(cut, options), "truncated");
  }
});

waitingTest(
  "a plug-in whose source is cancelled is called unchecked",
  async () => {
    const plugin = {
      name: "marked",
      detect: (head: Uint8Array) => head[0] === 1,
      async *decompress(input: AsyncIterable<Uint8Array>) {
        for await (const chunk of input) yield chunk.subarray(1);
      },
    };
    const heard: string[] = [];
    await texts(stalling(join("\x01", TAR)).stream, {
      plugins: [plugin],
      onWarning: ({ message }) => heard.push(message.split("; ")[1]),
    });
    assertEquals(heard, ["its marked checksum was not verified"]);
  },
);

waitingTest(
  "break, an error, the end marker and an abort each cancel the source",
  async () => {
    const two = archiveOf({ path: "a", body: "A".repeat(2000) }, {
      path: "b",
      body: "B",
    });
    const broken = stalling(two.subarray(0, 600));
    for await (const _ of readTar(broken.stream)) break;
    const bad = stalling(noise(600));
    await fails(() => readAll(bad.stream), "not-tar");
    const whole = stalling(two);
    assertEquals((await readAll(whole.stream)).length, 2);
    const stuck = stalling(two.subarray(0, 600));
    const aborter = new AbortController();
    setTimeout(() => aborter.abort(new RangeError("stop")), 5);
    await assertRejects(
      () => readAll(stuck.stream, { signal: aborter.signal }),
      RangeError,
    );
    const early = stalling(two);
    await assertRejects(
      () => readAll(early.stream, { signal: aborter.signal }),
      RangeError,
    );
    assert(
      [broken, bad, whole, stuck, early].every(({ state }) => state.cancelled),
    );
  },
);

waitingTest(
  "a FileHandle on a pipe that stays open holds no call",
  () =>
    inDirectory(async (cwd) => {
      await sh("mkfifo pipe", { cwd });
      // In a process of its own, since the handle closes only after its last read.
      const code = `import { open } from "node:fs/promises";
      const writer = await open("pipe", "r+");
      await writer.write(tar.buildTar([{ path: "a" }]));
      console.log(String((await fs.extract(await open("pipe"), "out")).files));
      await writer.close();`;
      const { out } = await sh(`timeout 30 ${script(cwd, code).join(" ")}`, {
        cwd,
      });
      assertEquals(out, "1\n");
    }),
);

waitingTest(
  "no work waits on a clock that a test has faked",
  () =>
    inDirectory(async (cwd) => {
      Deno.writeFileSync(`${cwd}/big`, new Uint8Array(2 ** 25));
      const { out, err } = await run(
        script(
          cwd,
          `Object.assign(globalThis, { setTimeout() {}, setImmediate() {}, setInterval() {} });
      AbortSignal.timeout = () => new AbortController().signal;
      const keepAlive = Deno.listen({ hostname: "127.0.0.1", port: 0 }).accept();
      await fs.saveTar("a.tgz", fs.readTree("big"), { compression: "gzip" });
      const open = new ReadableStream({ start: (c) => c.enqueue(Deno.readFileSync("a.tgz")) });
      console.log((await fs.extract(open, "out")).bytes);
      Deno.exit();`,
        ),
        { cwd },
      );
      assertEquals([out, err], [`${2 ** 25}\n`, ""]);
    }),
);
