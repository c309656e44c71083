import type { TarMetadata } from "../../../codec/header.ts";
import { resolveLimits } from "../../../codec/limits.ts";
import type { HttpOptions } from "../../http/remote.ts";
import { LinkModel } from "../../links/link_model.ts";
import { Placements } from "../../links/placements.ts";
import { takeOptions } from "../../options/take_options.ts";
import type { ReadOptions } from "../../read/options.ts";
import { Reader } from "../../read/reader.ts";
import { closingOnError } from "../../runtime/abort.ts";
import { type Choice, Selection } from "../../select/selection.ts";
import type { TarSource } from "../../source/input.ts";
import { Content } from "../../stream/content.ts";
import { Destination } from "../extract/destination.ts";
import type { ExtractOptions } from "../extract/options.ts";
import { ArchiveSource, withAllCompressions } from "../job/archive_source.ts";
import { find } from "../system/calls.ts";
import { absolute, toPath } from "../system/paths.ts";
import { type DifferenceKind, differences, type Disk } from "./differences.ts";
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

/** One difference between an archive and the disk. */
export interface TarDifference {
  /** The entry's path, as it is stored. */
  path: string;
  /**
   * The kind of difference. `"size"` implies `"content"`. The owner and the time are
   * compared only for files, and the time in whole seconds.
   */
  kind: DifferenceKind;
}

/**
 * Compares an archive with a directory, and yields each difference in the archive's
 * order. The source is any that `extract` takes. Files that are only on the disk
 * are not reported.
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
  const iterator: AsyncIterableIterator<TarDifference> = {
    [Symbol.asyncIterator]: () => iterator,
    next: () => found.next(),
    async return() {
      try {
        return await found.return();
      } finally {
        // A generator that has not begun runs no `finally` of its own.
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
    // As in extraction, a path that passes a symlink is not inside the directory.
    look(name) {
      const path = destination.locate(name);
      const full = destination.full(path);
      const stat = path === ""
        ? find(full, system.stat)
        : destination.look(path);
      return stat && { full, stat };
    },
  };
  const targets = new LinkTargets();
  try {
    const reading = withAllCompressions(options);
    for await (
      const entry of new Reader(await archive.open(options), reading, {
        lendsRuns: true,
      })
    ) {
      const header = targets.follow(entry, selection.choose(entry));
      if (!header) continue;
      const kinds = await differences(
        header,
        Content.open(entry),
        disk,
        options.signal,
      );
      for (const kind of kinds) yield { path: entry.path, kind };
    }
    selection.finish();
  } finally {
    await archive.close();
  }
}

/** Lets a hard link follow a target that `map` has renamed, as it does in extraction. */
class LinkTargets {
  readonly #model = new LinkModel();
  readonly #chosen = new Placements(this.#model);

  /** Notes the next entry. Returns its header to compare, if it was chosen. */
  follow(
    stored: TarMetadata,
    choice: Choice | "stripped" | undefined,
  ): TarMetadata | undefined {
    const entry = this.#model.add(stored);
    if (typeof choice !== "object") return undefined;
    const { header, isRedirected } = choice;
    const file = header.type === "hardlink" && !isRedirected
      ? this.#model.fileOf(entry)
      : undefined;
    const linkPath = file === undefined ? undefined : this.#chosen.pathOf(file);
    this.#chosen.place(header.path, entry);
    return linkPath === undefined ? header : { ...header, linkPath };
  }
}
