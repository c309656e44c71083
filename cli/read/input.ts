// Opens the input for the modes that read an archive sequentially.

import { isHeader } from "../../codec/block.ts";
import type { Compression } from "../../io/compression/compression.ts";
import { peekHead } from "../../io/compression/decompress.ts";
import { DETECT } from "../../io/compression/magic.ts";
import { openNamed } from "../../io/fs/system/file_source.ts";
import type { ReadOptions } from "../../io/read/options.ts";
import { abortable } from "../../io/runtime/abort.ts";
import { closeInput, type Input } from "../../io/source/input.ts";
import { ByteReader } from "../../io/stream/byte_reader.ts";
import { isTerminal, standardInput } from "../host.ts";
import type { Command } from "../parse/command.ts";
import { usage } from "../parse/flags.ts";
import { archiveKind, archiveUrl, type Run } from "../run.ts";
import { readOptions } from "./options.ts";

/**
 * A dummy plug-in that matches any input. We load the real plug-ins only after
 * seeing the first bytes, so `peekHead` must treat anything that is not a tar
 * header as compressed.
 */
const ANY_COMPRESSION = [{ detect: () => true }] as unknown as Compression[];

/**
 * Opens the archive, calls `use`, and then closes the archive. The progress bar
 * follows the read position.
 */
export async function withInput<T>(
  run: Run,
  use: (input: Input, options: ReadOptions) => Promise<T>,
): Promise<T> {
  const { command, report, signal } = run;
  const input = await openInput(command, signal);
  try {
    const { bytes } = input;
    const head = await abortable(peekHead(bytes, ANY_COMPRESSION), signal);
    const start = isHeader(head) ? "tar" : DETECT.gzip(head) ? "gzip" : "other";
    const { size } = bytes.supply;
    report.bar.total = size;
    report.bar.follow(bytes);
    const result = await use(input, await readOptions(run, start));
    if ("totals" in command.flags) {
      report.totals("read", size ?? bytes.position);
    }
    return result;
  } finally {
    await closeInput(input);
  }
}

function openInput(
  command: Command,
  signal: AbortSignal,
): Promise<Input> | Input {
  const kind = archiveKind(command);
  if (kind === "url") return openNamed(archiveUrl(command), { signal });
  if (kind === "path") return openNamed(command.flags.file!, { signal });
  if (!isTerminal(0)) return { bytes: new ByteReader(standardInput()) };
  throw usage("An archive is not read from a terminal; name one with -f");
}
