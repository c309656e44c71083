import {
  Decoder,
  type Member,
  type ParseOptions,
} from "../../../codec/decoder.ts";
import { cannot } from "../../../codec/error.ts";
import { BLOCK_SIZE } from "../../../schema/layout.ts";
import { compressionName } from "../../compression/decompress.ts";
import { scan } from "../../read/scan.ts";
import { closing } from "../../runtime/abort.ts";
import type { DiskFile } from "../system/file.ts";
import { readFile } from "../system/file_source.ts";
import { reclaim, rollBack } from "./in_place.ts";

/** Shows each member of an archive file to `visit`, and clears up after a killed append. */
export async function survey(
  file: DiskFile,
  options: ParseOptions & { signal?: AbortSignal },
  visit?: (member: Member, decoder: Decoder) => Promise<void> | void,
): Promise<Decoder> {
  rollBack(file);
  const decoder = new Decoder(options, () => ({}));
  const input = readFile(file);
  await closing(input, options.signal, async () => {
    const compression = compressionName(await input.peek(BLOCK_SIZE));
    if (compression) {
      const why = `it is compressed with ${compression}; decompress it first`;
      throw cannot("edit", file.path, why, { code: "not-seekable" });
    }
    await scan(input, decoder, {}, (member) => visit?.(member, decoder));
  });
  reclaim(file, decoder.end);
  return decoder;
}
