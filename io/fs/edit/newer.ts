import type { Member } from "../../../codec/decoder.ts";
import { cannot } from "../../../codec/error.ts";
import type { TarHeader } from "../../../codec/header.ts";
import { normalName } from "../../../codec/path.ts";
import { Reader } from "../../read/reader.ts";
import { ignore } from "../../runtime/abort.ts";
import { isSliceOver, nextSlice } from "../../runtime/time_slice.ts";
import { after, SILENCE_LIMIT_MS } from "../../runtime/timers.ts";
import { classify } from "../../source/classify.ts";
import { isBytes, toBytes, withRoom } from "../../stream/bytes.ts";
import { Content } from "../../stream/content.ts";
import { claim } from "../../stream/feed.ts";
import { CONFIRM, PARENT } from "../../stream/runs.ts";
import { readNow, runsOfBody, sizeOf } from "../../write/body_source.ts";
import { isTime, prepare } from "../../write/header.ts";
import {
  bodyOf,
  cancelBody,
  type TarInput,
  type WriteOptions,
} from "../../write/input.ts";
import { MEND } from "../../write/repeats.ts";
import { fromStd } from "../../write/validate_input.ts";
import type { DiskFile } from "../system/file.ts";
import { NameTable } from "./name_table.ts";

/**
 * A later hard link may need the content of a skipped input, so inputs are kept,
 * each counted as its bytes in memory and `overhead`. Past `bytes`, and for a
 * stream, one with its stored copy's time and size is taken to be that copy.
 */
const KEPT = { bytes: 2 ** 26, overhead: 2 ** 10 };

/** The numbers that are noted of each stored name. */
const [TIME, SIZE, START, TRAITS, WIDTH] = [0, 1, 2, 3, 4];

/** A file among the inputs that a skipped name stands for. */
interface Skipped {
  /** Its entry, if the content can still be had. */
  input?: TarInput;
  /** A name that has its content in the archive, as far as is known. */
  holder?: string;
  /** Whether that is only what the time and the size suggest. */
  isAssumed?: boolean;
  /** For an early link, the file that its target turned out to be. */
  same?: Skipped;
}

/** Chooses the entries that an archive lacks, or has with an older time. */
export class Newer {
  /** The paths of those chosen so far. */
  readonly paths: string[] = [];
  readonly #options: WriteOptions;
  readonly #timeOf: (() => Date) | undefined;
  readonly #names = new NameTable();
  /** The names of the inputs so far. */
  readonly #given = new NameTable();
  #stored = new Float64Array();
  /** By name, the files that were skipped; and by holder, those that one has. */
  readonly #skipped = new Map<string, Skipped>();
  readonly #held = new Map<string, Skipped>();
  readonly #streams: TarInput[] = [];
  #kept = 0;
  #patienceMs = SILENCE_LIMIT_MS;
  #stopWaiting: () => void = ignore;

  constructor(options: WriteOptions, timeOf?: () => Date) {
    this.#options = options;
    this.#timeOf = timeOf;
  }

  /** Notes the next member of the archive. */
  add({ header, start }: Member): void {
    const at = WIDTH * this.#names.add(normalName(header.path));
    const isPlain = header.type === "file" && !header.sparse;
    this.#stored = withRoom(this.#stored, at + WIDTH);
    this.#stored[at + TIME] = +header.mtime;
    this.#stored[at + SIZE] = header.size;
    this.#stored[at + START] = isPlain ? start : NaN;
    this.#stored[at + TRAITS] = traitsOf(header);
  }

  choose(
    entry: TarInput,
    archive: DiskFile,
  ): Promise<TarInput | void> | TarInput | void {
    this.#stopWaiting();
    const name = normalName(entry.path);
    const early = this.#held.has(name) && this.#given.find(name) < 0 &&
      this.#held.get(name);
    this.#given.add(name);
    const chosen = this.#choose(entry, name, archive) ?? this.#confirm(entry);
    if (!early) return chosen;
    return Promise.resolve(chosen).finally(() => {
      const file = this.#fileAt(entry.path);
      if (file !== early) early.same = file;
    });
  }

  /** A saved index may have told of an older time than its archive has now. */
  #confirm(skipped: TarInput): Promise<void> | void {
    const body = bodyOf(skipped);
    if (body instanceof Content) return body[CONFIRM]?.(this.#options.signal);
  }

  #choose(
    entry: TarInput,
    name: string,
    archive: DiskFile,
  ): Promise<TarInput | void> | TarInput | void {
    const at = WIDTH * this.#names.find(name);
    const { mtime, linkPath = "" } = fromStd(entry);
    const time = this.#timeOf?.() ?? mtime;
    const age = at >= 0 ? compare(time, this.#stored[at + TIME]) : 1;
    const isLink = entry.type === "hardlink";
    if (age <= 0 && isLink) {
      return void this.#skipped.set(name, this.#fileAt(linkPath));
    }
    const target = isLink && this.#skipped.has(normalName(linkPath)) &&
      this.#fileAt(linkPath);
    this.#skipped.delete(name);
    if (age <= 0) {
      const size = this.#stored[at + SIZE];
      return this.#skip(
        entry,
        age === 0 && (statedSize(entry) ?? size) === size,
      );
    }
    this.paths.push(entry.path);
    // No later input of this name can be taken for the stored copy.
    if (at >= 0) this.#stored.fill(NaN, at + SIZE, at + WIDTH);
    if (target) return this.#linked(entry, target, archive);
    this.#release(name);
    return entry;
  }

  /** Cancels the streams that were kept in case a link needed them. */
  close(): void {
    this.#stopWaiting();
    this.#streams.forEach(cancel);
  }

  /** The file that an input's name stands for. */
  #fileAt(path: string): Skipped {
    const name = normalName(path);
    let file = this.#skipped.get(name) ?? this.#held.get(name) ??
      this.#hold({}, path);
    while (file.same) file = file.same;
    return file;
  }

  #hold(file: Skipped, holder: string): Skipped {
    this.#release(normalName(holder));
    this.#held.set(normalName(file.holder = holder), file);
    return file;
  }

  /** Notes that a name gets other content. */
  #release(name: string): void {
    const file = this.#held.get(name);
    if (file && normalName(file.holder ?? "") === name) file.holder = undefined;
    this.#held.delete(name);
  }

  #skip(entry: TarInput, isAssumed: boolean): Promise<void> | void {
    const body = bodyOf(entry);
    const { kind } = classify(body);
    const isStream = kind === "stream" || kind === "deno-file";
    const isPassing = body instanceof Content &&
      body[PARENT]() instanceof Reader;
    const size = isPassing || kind === "bytes" ? statedSize(entry)! : 0;
    const cost = KEPT.overhead +
      (typeof body === "string" ? body.length : size);
    const fits = this.#kept + cost <= KEPT.bytes;
    if (isAssumed && (isStream || !fits)) return cancel(entry);
    const file: Skipped = { isAssumed };
    if (isAssumed) this.#hold(file, entry.path);
    this.#skipped.set(normalName(entry.path), file);
    if (isPassing && !fits) return;
    this.#kept += cost;
    // Its maker may reuse the entry and its bytes, and a reader moves on.
    const keep = (body: unknown): void =>
      void (file.input = { ...entry, body } as TarInput);
    if (isPassing) return body.bytes().then((bytes) => keep(bytes.slice()));
    keep(isBytes(body) ? toBytes(body).slice() : body);
    if (isStream) this.#keepOpen(file);
  }

  /** If no input follows a skipped stream, its maker is waiting for it to end. */
  #keepOpen(file: Skipped): void {
    const input = file.input!;
    claim(bodyOf(input));
    this.#streams.push(input);
    this.#stopWaiting = after(this.#patienceMs, () => {
      // Such a maker will wait on each, and all those waits must not add up.
      this.#patienceMs /= 2;
      file.input = undefined;
      cancel(input);
    });
  }

  /** The first link to a skipped file takes its content, unless the archive has that. */
  async #linked(
    link: TarInput,
    file: Skipped,
    archive: DiskFile,
  ): Promise<TarInput> {
    const { path } = link;
    if (file.isAssumed && !await this.#isStored(file, archive)) {
      file.holder = undefined;
    }
    file.isAssumed = false;
    const { input, holder } = file;
    if (holder !== undefined) {
      const isItself = normalName(holder) === normalName(path);
      if (!isItself) this.#release(normalName(path));
      const final = { linkPath: holder, [MEND]: undefined };
      return { ...link, ...final };
    }
    if (!input) {
      const why =
        "its target was skipped, and its content is no longer at hand";
      throw cannot("write", path, `${why}; give it a later time`, {
        code: "limit",
      });
    }
    this.#hold(file, path);
    return { ...input, path };
  }

  /** Whether the archive has a file's content, mode and owner under its name. */
  async #isStored(
    { input, holder }: Skipped,
    file: DiskFile,
  ): Promise<boolean> {
    if (holder === undefined) return false;
    const at = WIDTH * this.#names.find(normalName(holder));
    let start = this.#stored[at + START];
    if (!(start >= 0)) return false;
    const header = prepare(input!, this.#stored[at + SIZE], this.#options);
    if (traitsOf(header) !== this.#stored[at + TRAITS]) return false;
    const body = bodyOf(input!);
    const bytes = readNow(body);
    for await (const run of bytes ? [bytes] : runsOfBody(body, holder)) {
      if (typeof run === "number") return false;
      const stored = new Uint8Array(run.length);
      start += file.read(stored, start);
      if (!run.every((byte, i) => byte === stored[i])) return false;
      if (isSliceOver()) await nextSlice();
    }
    return true;
  }
}

function traitsOf(
  { mode, uid, gid }: Pick<TarHeader, "mode" | "uid" | "gid">,
): number {
  // Exact for ids below 2^20, and a hash above that.
  return mode + 2 ** 12 * ((uid + gid * 2 ** 20) % (2 ** 41 - 21));
}

/** Cancels a skipped stream. A `Deno.FsFile` stays open: closing one twice throws. */
function cancel(entry: TarInput): void {
  if (classify(bodyOf(entry)).kind !== "deno-file") cancelBody(entry);
}

/** An entry's size, if that is known without reading a stream. */
function statedSize(entry: TarInput): number | undefined {
  const body = bodyOf(entry);
  return sizeOf(body) ?? readNow(body)?.length ?? entry.size;
}

/** Positive if a time is later than the stored one, negative if earlier. */
function compare(mtime: Date | undefined, stored: number): number {
  // The present is later than all that was stored, even within one second.
  if (mtime === undefined || mtime === null) return Date.now() - stored || 1;
  // A time that is not a Date goes on to the writer, which says so.
  if (!isTime(mtime)) return 1;
  // Most formats store whole seconds, and a lost fraction is no change.
  const unit = stored % 1000 === 0 ? 1000 : 1;
  return Math.floor(+mtime / unit) * unit - stored;
}
