import { BLOCK_SIZE } from "../../../schema/layout.ts";
import {
  Decoder,
  type Member,
  type ParseOptions,
} from "../../../codec/decoder.ts";
import { cannot } from "../../../codec/error.ts";
import { compressionName } from "../../compression/decompress.ts";
import { scan } from "../../read/scan.ts";
import { onAbort } from "../../stream/feed.ts";
import type { DiskFile } from "../file.ts";
import { readFile } from "../file_source.ts";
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
  const stopListening = onAbort(options.signal, (why) => input.close(why));
  try {
    const compression = compressionName(await input.peek(BLOCK_SIZE));
    if (compression) {
      const why = `it is compressed with ${compression}; decompress it first`;
      throw cannot("edit", file.path, why, { code: "not-seekable" });
    }
    await scan(input, decoder, {}, (member) => visit?.(member, decoder));
  } finally {
    stopListening();
  }
  reclaim(file, decoder.end);
  return decoder;
}
