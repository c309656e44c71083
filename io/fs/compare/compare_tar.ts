import { resolveLimits } from "../../../codec/limits.ts";
import type { HttpOptions } from "../../http/remote.ts";
import { takeOptions } from "../../options/take_options.ts";
import type { ReadOptions } from "../../read/options.ts";
import { closingOnError } from "../../runtime/abort.ts";
import { Selection } from "../../select/selection.ts";
import type { TarSource } from "../../source/input.ts";
import { Destination } from "../extract/destination.ts";
import type { ExtractOptions } from "../extract/options.ts";
import { ArchiveSource, withAllCompressions } from "../job/archive_source.ts";
import { find } from "../system/calls.ts";
import { absolute, toPath } from "../system/paths.ts";
import { Comparison, type TarDifference } from "./comparison.ts";
import type { Disk } from "./differences.ts";
import * as system from "../system/calls.ts";

/**
 * Options of {@link compareTar}: the options of `extract` for reading and for choosing
 * entries.
 */
export interface CompareOptions extends
  ReadOptions,
  HttpOptions,
  Pick<
    ExtractOptions,
    "members" | "exclude" | "globs" | "strip" | "filter" | "map"
  > {}

/**
 * Compares an archive with a directory, and yields each difference in the
 * archive's order. It accepts the same sources as `extract`. Files that are
 * only on the disk are not reported.
 *
 * ```ts
 * import { compareTar, pack } from "@tartan/tar/fs";
 * import { assertEquals } from "@std/assert";
 *
 * assertEquals(await Array.fromAsync(compareTar(pack("schema"), ".")), []);
 * ```
 */
export function compareTar(
  source: TarSource | string | URL,
  directory: string | URL,
  options: CompareOptions = {},
): AsyncIterableIterator<TarDifference> {
  const archive = new ArchiveSource(source);
  const found = closingOnError(archive, () => {
    const checked = takeOptions("compare", options);
    const limits = resolveLimits(checked.limits);
    const destination = new Destination(absolute(toPath(directory)), {
      limits,
      passage: "never",
    });
    return compare(archive, destination, new Selection(checked), checked);
  });
  let pending = 0;
  const iterator: AsyncIterableIterator<TarDifference> = {
    [Symbol.asyncIterator]: () => iterator,
    next() {
      pending++;
      return found.next().finally(() => pending--);
    },
    async return() {
      // A generator's `return` waits for a pending `next`, whose read may never
      // end. So abort the source first.
      if (pending > 0) {
        await archive.close(new DOMException("Cancelled", "AbortError"));
      }
      try {
        return await found.return();
      } finally {
        // If the generator never started, its `finally` block does not run, so
        // close the source here too.
        await archive.close();
      }
    },
  };
  return iterator;
}

async function* compare(
  archive: ArchiveSource,
  destination: Destination,
  selection: Selection,
  options: CompareOptions,
): AsyncGenerator<TarDifference, void> {
  const disk: Disk = {
    // As in extraction, a path with a symlink among its parents is treated as
    // outside the directory.
    look(name) {
      const path = destination.locate(name);
      const full = destination.full(path);
      const stat = path === ""
        ? find(full, system.stat)
        : destination.look(path);
      return stat && { full, stat };
    },
  };
  try {
    const reading = withAllCompressions(options);
    const input = await archive.open(options);
    yield* new Comparison(disk, selection, reading).run(input);
  } finally {
    await archive.close();
  }
}
