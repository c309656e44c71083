import { assert, assertEquals } from "@std/assert";
import { Buffer } from "node:buffer";
import { resolveLimits } from "../../../codec/limits.ts";
import * as bzip2 from "../../../io/compression/bzip2/stream.ts";
import * as xz from "../../../io/compression/xz/stream.ts";
import { ByteReader } from "../../../io/stream/byte_reader.ts";
import { copies } from "../../../io/stream/bytes.ts";
import { fails, fixture, join } from "../../support/archives.ts";
import { diskTest } from "../../support/system.ts";
import { assertSame, compress, refilled, text } from "./samples.ts";

const DATA = text(550_000);
const limits = resolveLimits();

for (
  const [line, format] of [["xz -0 --x86 --lzma2 --block-size=100000", xz], [
    "bzip2 -1",
    bzip2,
  ]] as const
) {
  diskTest(`${line} resumes at each block after the first`, async () => {
    const packed = await compress(line, DATA);
    const followed = join(packed, "more");
    const points: [number, Uint8Array, number][] = [];
    let made = 0;
    const checkpoint = (offset: number, state: Uint8Array) =>
      void points.push([offset, state, made]);
    const whole = new ByteReader(refilled(followed, 777));
    for await (const chunk of format.frame(whole, { limits, checkpoint })) {
      made += chunk.length;
    }
    assertEquals([points.length, whole.position], [5, packed.length]);
    for (const [offset, state, before] of points) {
      const input = new ByteReader(refilled(followed.subarray(offset), 5000));
      const rest = await Array.fromAsync(
        copies(format.resume(input, state, { limits })),
      );
      assertSame(Buffer.concat(rest), DATA.subarray(before));
      assertEquals(offset + input.position, packed.length);
      assert(before > 0);
    }
  }, [line.split(" ")[0]]);
}

Deno.test("a checkpoint's state is checked", async () => {
  const cases = [
    [xz, fixture("gnu.tar.xz").subarray(12), [[], [4, 0], [1], [10], [200]]],
    [bzip2, fixture("gnu.tar.bz2").subarray(4), [[], [0, 0], [200, 0], [9, 8], [
      9,
      1,
    ]]],
  ] as const;
  for (const [format, bytes, states] of cases) {
    for (const state of states) {
      const chunks = format.resume(
        new ByteReader([bytes]),
        Uint8Array.from(state),
        { limits },
      );
      await fails(() => Array.fromAsync(chunks), "compression");
    }
  }
});
