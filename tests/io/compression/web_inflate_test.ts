// gzip without `node:zlib`. tests/runtimes_test.ts runs it where that is so.

import { assertEquals } from "@std/assert";
import zlib from "node:zlib";
import { parseTar, readTar, writeTar } from "../../../mod.ts";
import {
  archiveOf,
  bytesOf,
  chunked,
  END,
  fails,
  join,
  noise,
  readAll,
} from "../../support/archives.ts";
import { gzipped, text, withoutNode } from "./samples.ts";

const TAR = archiveOf({ path: "noise", body: noise(100_000) }, {
  path: "text",
  body: text(300_000),
});

Deno.test("a runtime that cannot inflate at all does not blame the archive", async () => {
  const original = DecompressionStream;
  Reflect.set(globalThis, "DecompressionStream", undefined);
  try {
    await withoutNode(() =>
      fails(() => readAll(gzipped(TAR)), "unsupported", "DecompressionStream")
    );
  } finally {
    globalThis.DecompressionStream = original;
  }
});

Deno.test("the web streams read members, empty ones, padding and other bytes", async () => {
  const nothing = new Uint8Array();
  const flushed = join(
    gzipped(nothing).subarray(0, 10),
    zlib.deflateRawSync(nothing, { finishFlush: zlib.constants.Z_SYNC_FLUSH }),
    gzipped(nothing).subarray(10),
  );
  const members = join(
    gzipped(TAR.subarray(0, 700)),
    gzipped(nothing),
    gzipped(nothing, 0),
    flushed,
    gzipped(TAR.subarray(700), 0),
    gzipped(nothing),
  );
  await withoutNode(async () => {
    const written = await bytesOf(
      writeTar(readTar(TAR), { compression: "gzip" }),
    );
    for (
      const bytes of [
        written,
        members,
        join(written, END),
        join(written, "and some other text"),
      ]
    ) {
      assertEquals(await readAll(chunked(bytes, 5000)), parseTar(TAR));
    }
    await fails(() => parseTar(written), "unsupported", "readTar");
  });
});
