import { Decoder } from "../../codec/decoder.ts";
import type { TarWarning } from "../../codec/error.ts";
import type { Compression } from "../compression/compression.ts";
import { Decompressor } from "../read/decompressor.ts";
import { readTail } from "../read/scan.ts";
import { readInOrder } from "../source/in_order.ts";
import type { Scheduler } from "../source/scheduler.ts";
import { CheckpointRecorder } from "./checkpoints.ts";
import { recordHeaders } from "./header_groups.ts";
import type { OpenOptions } from "./options.ts";
import type { ScanResult } from "./saved_index.ts";

const DEFAULT_SPAN = 2 ** 20;
/**
 * We warn of slow seeking if more than this many decompressed bytes have no
 * possible checkpoint.
 */
const LONG_SPAN = 2 ** 26;
const MAX_WARNINGS = 100;

/**
 * Reads all of an archive's headers. `plugins` is passed only for a compressed
 * archive, which is then decompressed, and its checkpoints are recorded in the
 * same pass.
 */
export async function scanArchive(
  source: Scheduler,
  plugins: Compression[] | undefined,
  options: OpenOptions,
): Promise<ScanResult> {
  const { signal } = options;
  const warnings: TarWarning[] = [];
  const onWarning = (warning: TarWarning): void => {
    const isKept = warnings.length < MAX_WARNINGS ||
      warning.code === "missing-end-marker";
    if (isKept) warnings.push({ ...warning });
    options.onWarning?.(warning);
  };
  const decoder = new Decoder({ ...options, onWarning }, () => ({}));
  if (!plugins) {
    const input = readInOrder(source);
    const headers = await recordHeaders(input, decoder, { signal });
    await readTail(input, decoder.tail);
    decoder.tail?.finish();
    return { headers, warnings };
  }
  const span = Math.ceil(options.span ?? DEFAULT_SPAN);
  const recorder = new CheckpointRecorder(span, signal);
  const input = new Decompressor(
    { bytes: source.between(0, source.size) },
    decoder,
    { span, checkpoint: recorder.offer },
  );
  try {
    const output = await input.open(
      plugins,
      (chunks) => recorder.watch(chunks),
    );
    const headers = await recordHeaders(output, decoder, { signal });
    await input.finish();
    const checkpoints = recorder.finish(input.compression!);
    const { compression, size } = checkpoints;
    // gzip and bzip2 always allow frequent checkpoints. If such an archive has
    // none, it is just small, so we do not warn.
    const isOnePiece = recorder.longest === size &&
      !/^(gzip|bzip2)$/.test(compression);
    if (isOnePiece || recorder.longest > Math.max(LONG_SPAN, 2 * span)) {
      const message =
        `The archive's ${compression} data has ${recorder.longest} bytes without a checkpoint, so reading one entry may decompress them all`;
      onWarning({ code: "slow-seeking", message });
    }
    return { headers, checkpoints, warnings };
  } catch (error) {
    throw await input.explain(error);
  } finally {
    await input.close();
  }
}
