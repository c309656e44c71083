// Compares the selected entries of an archive with the disk. A hard link is
// compared with what extraction would create for it. If its target was selected
// too, that is a link. Otherwise it is a file, whose content we get from a
// second pass over the archive.

import { cannot, cannotRead, quote } from "../../../codec/error.ts";
import type { TarMetadata } from "../../../codec/header.ts";
import { LinkModel } from "../../links/link_model.ts";
import { Placements } from "../../links/placements.ts";
import type { ReadOptions } from "../../read/options.ts";
import { Reader } from "../../read/reader.ts";
import type { Selection } from "../../select/selection.ts";
import type { Input } from "../../source/input.ts";
import { Content } from "../../stream/content.ts";
import { type DifferenceKind, differences, type Disk } from "./differences.ts";

/** One difference between an archive and the disk. */
export interface TarDifference {
  /** The entry's path, as it is stored. */
  path: string;
  /**
   * The kind of difference. If the size differs, only `"size"` is reported, and
   * not `"content"` too. The owner and the time are compared only for files.
   * Times are compared in whole seconds.
   */
  kind: DifferenceKind;
}

/** The differences of one entry. */
interface Result {
  path: string;
  kinds: readonly DifferenceKind[];
}

/**
 * A selected hard link whose target has not been selected so far. It is
 * compared after the last entry.
 */
interface OpenLink {
  entry: number;
  stored: TarMetadata & Content;
  header: TarMetadata;
  result: Result;
}

export class Comparison {
  readonly #disk: Disk;
  readonly #selection: Selection;
  readonly #options: ReadOptions;
  readonly #model = new LinkModel();
  readonly #chosen = new Placements(this.#model);
  readonly #openLinks: OpenLink[] = [];
  /**
   * Once there is an `OpenLink`, its result and all later ones are buffered
   * here, so that they are yielded in the archive's order.
   */
  readonly #held: Result[] = [];

  constructor(disk: Disk, selection: Selection, options: ReadOptions) {
    this.#disk = disk;
    this.#selection = selection;
    this.#options = options;
  }

  /** Yields all differences. The caller must close `input`. */
  async *run(input: Input): AsyncGenerator<TarDifference, void> {
    for await (const stored of read(input, this.#options)) {
      const result = await this.#compareNext(stored);
      if (!result) continue;
      if (this.#openLinks.length === 0) yield* differencesOf(result);
      else if (result.kinds.length > 0 || stored.type === "hardlink") {
        this.#held.push(result);
      }
    }
    this.#selection.finish();
    await this.#compareOpenLinks(input);
    for (const result of this.#held) yield* differencesOf(result);
  }

  /**
   * Adds the next entry to the link model, and compares it if it is selected.
   */
  async #compareNext(
    stored: TarMetadata & Content,
  ): Promise<Result | undefined> {
    const entry = this.#model.add(stored);
    const choice = this.#selection.choose(stored);
    if (typeof choice !== "object") return undefined;
    const result: Result = { path: stored.path, kinds: [] };
    const isLink = choice.header.type === "hardlink" && !choice.isRedirected;
    const header = isLink
      ? this.#withTarget(choice.header, entry)
      : choice.header;
    if (!header) {
      this.#openLinks.push({ entry, stored, header: choice.header, result });
      return result;
    }
    this.#chosen.place(header.path, entry);
    result.kinds = await this.#compare(header, stored);
    return result;
  }

  /**
   * Returns a link's header, with `linkPath` set to its target's path on disk.
   * Returns `undefined` if the target has not been selected.
   */
  #withTarget(link: TarMetadata, entry: number): TarMetadata | undefined {
    const file = this.#model.fileOf(entry);
    const linkPath = file === undefined ? undefined : this.#chosen.pathOf(file);
    return linkPath === undefined ? undefined : { ...link, linkPath };
  }

  #compare(
    header: TarMetadata,
    content: Content,
  ): ReturnType<typeof differences> {
    return differences(
      header,
      Content.open(content),
      this.#disk,
      this.#options.signal,
    );
  }

  async #compareOpenLinks(input: Input): Promise<void> {
    /**
     * For each target that was not selected, the first link to it. Extraction
     * would write that link as a file with the target's content.
     */
    const holders = new Map<number, OpenLink>();
    for (const link of this.#openLinks) {
      const file = this.#model.fileOf(link.entry);
      const linked = this.#withTarget(link.header, link.entry);
      if (linked || file === undefined) {
        link.result.kinds = await this.#compare(
          linked ?? link.header,
          link.stored,
        );
      } else {
        holders.set(file, link);
        this.#chosen.place(link.header.path, link.entry);
      }
    }
    if (holders.size > 0) await this.#compareAsFiles(holders, input);
  }

  async #compareAsFiles(
    holders: Map<number, OpenLink>,
    input: Input,
  ): Promise<void> {
    if (!input.reopen) {
      const [{ stored }] = holders.values();
      const why = `its target ${
        quote(stored.linkPath)
      } was not chosen, and the source cannot be read again`;
      throw cannot("compare", stored.path, why, {
        advice: "choose the target too, or read the archive from a file",
      });
    }
    const again = { ...input, bytes: await input.reopen() };
    const silent = {
      ...this.#options,
      onWarning: undefined,
      onHeader: undefined,
    };
    let entry = 0;
    for await (const file of read(again, silent)) {
      const link = holders.get(entry);
      entry++;
      if (!link) continue;
      const header = this.#selection.asFile(file, link.stored, link.header);
      link.result.kinds = await this.#compare(header, file);
    }
    if (entry === this.#model.length) return;
    throw cannotRead("io", "it has changed while it was compared; try again");
  }
}

/**
 * Creates a reader that does not close the input's file, since we may need to
 * read the archive a second time.
 */
function read(input: Input, options: ReadOptions): Reader {
  return new Reader({ ...input, release: undefined }, options, {
    lendsRuns: true,
  });
}

function differencesOf({ path, kinds }: Result): TarDifference[] {
  return kinds.map((kind) => ({ path, kind }));
}
