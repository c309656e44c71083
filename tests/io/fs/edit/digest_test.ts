import { assertEquals, assertRejects } from "@std/assert";
import { createHash } from "node:crypto";
import { gunzipSync } from "node:zlib";
import { readTree, saveTar } from "../../../../io/fs/mod.ts";
import { parseTar, type TarInput } from "../../../../mod.ts";
import {
  chunked,
  fails,
  hardlink,
  noise,
  readAll,
} from "../../../support/archives.ts";
import { whileFailing } from "../../../support/calls.ts";
import { diskTest, HAS_ZSTD, sh, snapshot } from "../../../support/system.ts";

const ENTRIES: TarInput[] = [
  { path: "usr/" },
  { path: "usr/blob", body: noise(700_000) },
  { path: "usr/text", body: "compressible ".repeat(30_000) },
  hardlink("usr/twin", "usr/text"),
];
const SHA256 = { digest: "sha256" } as const;

function spelled(algorithm: string, bytes: Uint8Array) {
  return `${algorithm}:${createHash(algorithm).update(bytes).digest("hex")}`;
}

/** What `saveTar` should have resolved to, going by the file's bytes. */
function resultFor(file: Uint8Array, tar = file, algorithm = "sha256") {
  return {
    entries: parseTar(tar).length,
    size: file.length,
    digest: spelled(algorithm, file),
    tarDigest: spelled(algorithm, tar),
  };
}

for (const digest of ["sha256", "sha512"] as const) {
  diskTest(
    `both ${digest} digests of a plain file include its padding`,
    async (cwd) => {
      const saved = await saveTar(`${cwd}/a.tar`, ENTRIES, { digest });
      const file = Deno.readFileSync(`${cwd}/a.tar`);
      assertEquals(saved, resultFor(file, file, digest));
      assertEquals([saved.entries, saved.size % 10240], [4, 0]);
    },
  );

  diskTest(
    `the ${digest} tarDigest of a file named .tgz is of its plain bytes`,
    async (cwd) => {
      const saved = await saveTar(`${cwd}/a.tgz`, ENTRIES, { digest });
      const file = Deno.readFileSync(`${cwd}/a.tgz`);
      assertEquals(saved, resultFor(file, gunzipSync(file), digest));
    },
  );
}

diskTest(
  "the digests are right under zstd, a plug-in, and none",
  async (cwd) => {
    const reversing = {
      name: "reversing",
      async *compress(input: AsyncIterable<Uint8Array>) {
        for await (const chunk of input) yield chunk.reverse();
      },
    };
    const options = { ...SHA256, reproducible: true, recordSize: 4096 };
    await saveTar(`${cwd}/plain.tar`, ENTRIES, options);
    const tar = Deno.readFileSync(`${cwd}/plain.tar`);
    const builtIn = HAS_ZSTD ? ["none", "zstd"] as const : ["none"] as const;
    for (const compression of [reversing, ...builtIn]) {
      const path = `${cwd}/layer`;
      const saved = await saveTar(path, ENTRIES, { ...options, compression });
      assertEquals(saved, resultFor(Deno.readFileSync(path), tar));
    }
  },
);

diskTest(
  "the digests are right where a body's size is known only at its end",
  async (cwd) => {
    const entries = () => [
      { path: "large", body: chunked(noise(900_000), 70_000) },
      { path: "sized", body: "between" },
      { path: "small", body: chunked(noise(10), 3) },
    ];
    const plain = await saveTar(`${cwd}/a.tar`, entries(), SHA256);
    assertEquals(plain, resultFor(Deno.readFileSync(`${cwd}/a.tar`)));
    const compressed = await saveTar(`${cwd}/a.tgz`, entries(), SHA256);
    const file = Deno.readFileSync(`${cwd}/a.tgz`);
    assertEquals(compressed, resultFor(file, gunzipSync(file)));
  },
);

diskTest(
  "the digest is right where the archive is copied into an old file",
  async (cwd) => {
    const path = `${cwd}/a.tar`;
    for (const oldSize of [0, 100, 3_000_000]) {
      Deno.writeFileSync(path, noise(oldSize));
      const entries = [...ENTRIES, { path: "s", body: chunked(noise(99), 9) }];
      const saved = await whileFailing(
        "renameSync",
        "EBUSY",
        () => saveTar(path, entries, SHA256),
      );
      assertEquals(saved, resultFor(Deno.readFileSync(path)));
    }
  },
);

diskTest(
  "the digest of a FIFO is of the bytes that went through it",
  async (cwd) => {
    await sh("mkfifo pipe", { cwd });
    const [{ bytes }, saved] = await Promise.all([
      sh("cat pipe", { cwd }),
      saveTar(`${cwd}/pipe`, ENTRIES, SHA256),
    ]);
    assertEquals(saved, resultFor(bytes));
  },
);

diskTest(
  "entries counts what was written, and so not the archive itself",
  async (cwd) => {
    const path = `${cwd}/self.tar`;
    assertEquals((await saveTar(path, [], SHA256)).entries, 0);
    Deno.writeTextFileSync(`${cwd}/${"long".repeat(50)}`, "needs a PAX header");
    const saved = await saveTar(path, readTree(".", { cwd }), SHA256);
    assertEquals(saved.entries, 2);
    assertEquals(saved, resultFor(Deno.readFileSync(path)));
  },
);

diskTest("a reader takes the digest as its integrity", async (cwd) => {
  const saved = await saveTar(`${cwd}/a.tgz`, ENTRIES, { digest: "sha512" });
  const file = Deno.readFileSync(`${cwd}/a.tgz`);
  assertEquals((await readAll(file, { integrity: saved.digest })).length, 4);
});

diskTest("without digest, saveTar resolves to nothing", async (cwd) => {
  assertEquals(await saveTar(`${cwd}/a.tar`, []), undefined);
  const options = { digest: undefined };
  assertEquals(await saveTar(`${cwd}/a.tar`, [], options), undefined);
});

diskTest(
  "an unknown digest, or a failure, leaves the old file",
  async (cwd) => {
    const path = `${cwd}/a.tar`;
    Deno.writeTextFileSync(path, "old");
    for (const digest of ["md5", "SHA-256", "", true]) {
      const options = { digest } as typeof SHA256;
      await assertRejects(() => saveTar(path, ENTRIES, options), TypeError);
    }
    const short = { path: "short", size: 2, body: "1" };
    await fails(() => saveTar(path, [short], SHA256), "size-mismatch");
    assertEquals(snapshot(cwd), ["a.tar: old"]);
  },
);
