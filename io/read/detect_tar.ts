import { isHeader } from "../../codec/block.ts";
import { Decoder } from "../../codec/decoder.ts";
import { hasCode } from "../../codec/error.ts";
import type { TarFormat } from "../../codec/header.ts";
import { variantOf } from "../../codec/variant.ts";
import { BLOCK_SIZE } from "../../schema/layout.ts";
import { TYPE_FLAGS as FLAG } from "../../schema/type_flags.ts";
import { takeOptions } from "../options/take_options.ts";
import { closing } from "../runtime/abort.ts";
import { closeInput, openSource, type TarSource } from "../source/input.ts";
import { Decompressor } from "./decompressor.ts";
import type { ReadOptions } from "./options.ts";

/** The format and the compression of an archive. */
export interface Detection {
  /** The dialect of the first header. */
  format: TarFormat;
  /** `"gzip"`, `"zstd"` or a plug-in's name; `undefined` for a plain tar. */
  compression: string | undefined;
}

const PAX_FLAGS: string[] = [
  FLAG["pax-local"],
  FLAG["pax-global"],
  FLAG["solaris-pax"],
];

/**
 * Detects an archive's format and compression from its first header. The result is
 * `undefined` if the input does not start with a valid header. The source is cancelled
 * afterwards.
 *
 * ```ts
 * import { buildTar, detectTar } from "@tartan/tar";
 * import { assertEquals } from "@std/assert";
 *
 * const bytes = buildTar([{ path: "a" }], { format: "v7", compression: "gzip" });
 * assertEquals(await detectTar(bytes), { format: "v7", compression: "gzip" });
 * assertEquals(await detectTar(new Blob(["hello"])), undefined);
 * ```
 */
export async function detectTar(
  source: TarSource,
  options: Pick<ReadOptions, "plugins" | "limits" | "signal"> = {},
): Promise<Detection | undefined> {
  const opened = openSource(source);
  try {
    const { plugins, limits, signal } = takeOptions("detect", options);
    const input = new Decompressor(opened, new Decoder({ limits }, () => ({})));
    const block = await closing(input, signal, async () => {
      const bytes = await input.open(plugins);
      return await bytes.readOwn(BLOCK_SIZE);
    });
    if (!isHeader(block)) return undefined;
    const { format, typeflag } = variantOf(block);
    return {
      format: PAX_FLAGS.includes(typeflag) ? "pax" : format,
      compression: input.compression,
    };
  } catch (error) {
    await closeInput(opened, error);
    if (hasCode(error, "compression", "truncated")) return undefined;
    throw error;
  }
}
