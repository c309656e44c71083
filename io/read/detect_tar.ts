import { isHeader } from "../../codec/block.ts";
import { Budget } from "../../codec/budget.ts";
import { hasCode } from "../../codec/error.ts";
import type { TarFormat } from "../../codec/header.ts";
import { checkKeys, PARSING, READING } from "../../codec/options.ts";
import { variantOf } from "../../codec/variant.ts";
import { BLOCK_SIZE } from "../../schema/layout.ts";
import { TYPE_FLAGS as FLAG } from "../../schema/type_flags.ts";
import { closing } from "../runtime/abort.ts";
import { openSource, type TarSource } from "../source/source.ts";
import { Decompressor } from "./decompressor.ts";
import type { ReadOptions } from "./reader.ts";

/** What kind of archive some input is. */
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
 * Tells what an archive is from its first header's checksum and magic, or
 * gives `undefined` where there is no such header. It cancels the source.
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
  options: Pick<ReadOptions, "plugins" | "signal"> = {},
): Promise<Detection | undefined> {
  const input = new Decompressor(openSource(source), new Budget());
  try {
    const block = await closing(input, options.signal, async () => {
      checkKeys(options, PARSING, READING);
      const bytes = await input.open(options.plugins);
      return (await bytes.read(BLOCK_SIZE)).slice();
    });
    if (!isHeader(block)) return undefined;
    const { format, typeflag } = variantOf(block);
    return {
      format: PAX_FLAGS.includes(typeflag) ? "pax" : format,
      compression: input.compression,
    };
  } catch (error) {
    if (hasCode(error, "compression", "truncated")) return undefined;
    throw error;
  }
}
