import type { Extent, TarHeader } from "../../codec/header.ts";
import type { Variant } from "../../codec/variant.ts";
import {
  type Body,
  type ExtentCursor,
  type Run,
  SMALL_BODY,
} from "../stream/body.ts";
import type { Borrowed, Bytes } from "../stream/bytes.ts";
import { Content, streamOf, type TarContent } from "../stream/content.ts";
import type { EntryChanges, TarInput } from "../stream/tar_input.ts";
import { withChanges } from "../stream/with_changes.ts";

/** An entry of an archive: the fields of its header, as own properties, and its content. */
export interface TarEntry extends TarHeader, TarContent {
  /** The header as stored, field by field. */
  variant(): Variant;
  /**
   * Returns a copy of this entry with some fields changed, to pass to a writer
   * or to `extractEntries`. The copy keeps the content, unless `changes` has a
   * `body` or changes a file to another `type`. If `with` renames the target of
   * a hard link, the link is updated to the new name.
   */
  with(changes: EntryChanges): TarInput;
}

/** The methods that an entry calls on the reader that created it. */
export interface EntryHost {
  readonly signal: AbortSignal | undefined;
  /**
   * If true, each chunk of content is a copy, and not a view of the source's
   * buffer.
   */
  readonly copiesRuns: boolean;
  /** Whether the source's digest is still to be checked. */
  readonly isUnverified: boolean;
  /** Whether only files have a `readable`. */
  readonly hidesEmptyStreams: boolean;
  variant(entry: TarHeader): Variant;
  /**
   * Consumes and returns all of the content if it is already buffered.
   * Otherwise returns `undefined`.
   */
  readNow(entry: TarHeader): Borrowed | undefined;
  readBytes(entry: TarHeader): Promise<Bytes>;
  readText(entry: TarHeader): Promise<string>;
  /**
   * Starts reading the content in parts, after which no other read of it can
   * start. Returns a cursor over its extents.
   */
  beginParts(entry: TarHeader): ExtentCursor;
  readPart(entry: TarHeader, max: number): Promise<Borrowed>;
  /** Records that the user has finished with the content. */
  release(entry: TarHeader): void;
  /**
   * Records that the user may never read the content, so that `unread: "wait"`
   * does not wait for it.
   */
  makeOptional(entry: TarHeader): void;
}

// The decoder writes the header's fields onto each entry.
export interface StreamEntry extends TarHeader {}

/**
 * An entry that a reader yields. Its content can be read only once, and only
 * until the reader advances to the next entry.
 */
export class StreamEntry extends Content implements TarEntry {
  readonly #host: EntryHost;
  #readable: ReadableStream<Bytes> | undefined;

  constructor(host: EntryHost) {
    super();
    this.#host = host;
  }

  protected open(): Body {
    return new EntryBody(this.#host, this);
  }

  override get readable(): ReadableStream<Bytes> {
    if (this.type === "file" || !this.#host.hidesEmptyStreams) {
      this.#readable ??= streamOf(this.open());
    }
    return this.#readable!;
  }

  bytes(): Promise<Bytes> {
    return this.#host.readBytes(this);
  }

  override text(): Promise<string> {
    return this.#host.readText(this);
  }

  variant(): Variant {
    return this.#host.variant(this);
  }

  with(changes: EntryChanges): TarInput {
    const changed = withChanges(this, this, changes);
    const { body } = changed;
    const usesContent = body === this || body === this.#readable ||
      this.#readable?.locked;
    if (!usesContent) this.#host.makeOptional(this);
    return changed;
  }
}

/** The content of a {@link StreamEntry}. */
class EntryBody implements Body {
  readonly lifetime = "passing";
  readonly size: number;
  readonly sparse: readonly Extent[] | undefined;
  readonly #host: EntryHost;
  readonly #entry: TarHeader;
  #cursor: ExtentCursor | undefined;

  constructor(host: EntryHost, entry: TarHeader) {
    this.#host = host;
    this.#entry = entry;
    this.size = entry.size;
    this.sparse = entry.sparse;
  }

  get givesCopies(): boolean {
    return this.#host.copiesRuns;
  }

  get archive(): object {
    return this.#host;
  }

  get isUnverified(): boolean {
    return this.#host.isUnverified;
  }

  get signal(): AbortSignal | undefined {
    return this.#host.signal;
  }

  readNow(): Borrowed | undefined {
    const all = this.#host.readNow(this.#entry);
    // Copy a large body. The consumer writes it over several turns of the event
    // loop, and the reader may advance and refill its buffer in that time.
    return all && all.length > SMALL_BODY && this.givesCopies
      ? all.slice()
      : all;
  }

  async read(): Promise<Run | undefined> {
    const [host, entry] = [this.#host, this.#entry];
    this.#cursor ??= host.beginParts(entry);
    const run = await this.#cursor.next((_, max) => host.readPart(entry, max));
    if (this.#cursor.isDone) host.release(entry);
    return run;
  }

  cancel(): void {
    this.#host.release(this.#entry);
  }
}
