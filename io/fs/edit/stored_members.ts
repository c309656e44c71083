import type { Member } from "../../../codec/decoder.ts";
import type { EntryType } from "../../../codec/header.ts";
import { normalName } from "../../../codec/path.ts";
import { NameIndex, NameList } from "../../links/names.ts";
import { withRoom } from "../../stream/bytes.ts";
import { isTime, prepareHeader } from "../../write/header.ts";
import type { Item } from "../../write/item.ts";
import type { WriteOptions } from "../../write/options.ts";
import type { DiskFile } from "../system/file.ts";
import { hasContent } from "../system/same_content.ts";

// Each member has a row of `WIDTH` numbers in one flat array. These constants
// are the columns.
const [TIME, SIZE, START, MODE, UID, GID] = [0, 1, 2, 3, 4, 5];
const WIDTH = 6;

/** The fields of an entry that an update compares. */
interface Version {
  type: EntryType;
  /** The size is `undefined` for a stream of unknown size. */
  size: number | undefined;
  /** The time is `undefined` if the user gave none. */
  time: Date | undefined;
}

/** The members that an archive had before an update. A million of them take about 100 MB. */
export class StoredMembers {
  readonly #file: DiskFile;
  /** When the archive was last written. */
  readonly #writtenAt: number;
  readonly #names = new NameList();
  readonly #index = new NameIndex(this.#names, normalName);
  #numbers = new Float64Array();

  constructor(file: DiskFile, writtenAt: Date) {
    this.#file = file;
    this.#writtenAt = +writtenAt;
  }

  /** Records the next member of the archive. */
  add({ header }: Member): void {
    const target = header.type === "hardlink"
      ? this.find(header.linkPath)
      : undefined;
    const at = WIDTH * this.#names.add(header.path);
    const numbers = withRoom(this.#numbers, at + WIDTH);
    numbers[at + TIME] = +header.mtime;
    // A hard link has the size of its file.
    numbers[at + SIZE] = target === undefined
      ? header.size
      : numbers[WIDTH * target + SIZE];
    numbers[at + START] = header.dataOffset ?? NaN;
    numbers[at + MODE] = header.mode;
    numbers[at + UID] = header.uid;
    numbers[at + GID] = header.gid;
    this.#numbers = numbers;
  }

  /** Returns the number of the last member with this path. */
  find(path: string): number | undefined {
    return this.#index.latest(path);
  }

  nameOf(member: number): string {
    return this.#names.at(member);
  }

  /**
   * Compares a new entry with a stored member. "newer" and "older" describe the
   * entry. If the times are equal, an entry of another size counts as newer.
   */
  compare(
    member: number,
    { type, size, time }: Version,
  ): "newer" | "same" | "older" {
    const stored = this.#numbers[WIDTH * member + TIME];
    // An entry without a time will get the current time. It counts as newer
    // even within the same second as the stored time.
    if (time === undefined) return Date.now() < stored ? "older" : "newer";
    // A time that is not a Date is passed on to the writer, which reports the error.
    if (!isTime(time)) return "newer";
    // Most formats store whole seconds. If the stored time is a whole second,
    // ignore the fraction in the entry's time.
    const unit = stored % 1000 === 0 ? 1000 : 1;
    const rounded = Math.floor(+time / unit) * unit;
    if (rounded !== stored) return rounded > stored ? "newer" : "older";
    if (type === "directory") return "same";
    const hasOtherSize = type === "file" && size !== undefined &&
      size !== this.#numbers[WIDTH * member + SIZE];
    const isChangedSinceWritten = this.#writtenAt >= stored &&
      +time > this.#writtenAt;
    return isChangedSinceWritten || hasOtherSize ? "newer" : "same";
  }

  /**
   * Whether an update would add this entry, because the archive's copy is
   * missing or outdated. The entry must not be a hard link.
   */
  isOutdated(path: string, version: Version): boolean {
    const member = this.find(path);
    if (member === undefined) return true;
    return this.compare(member, version) === "newer";
  }

  /**
   * Whether a stored member has the same content, mode and owner as `item`.
   * This may consume the item's body.
   */
  async hasFile(
    member: number,
    item: Item,
    options: WriteOptions,
  ): Promise<boolean> {
    const [, size, start, ...traits] = this.#numbers.subarray(
      WIDTH * member,
      WIDTH * (member + 1),
    );
    if (
      Number.isNaN(start) || item.header.type !== "file" ||
      item.body.size !== size
    ) return false;
    const { mode, uid, gid } = prepareHeader(
      { ...item, header: { ...item.header } },
      size,
      options,
    );
    if (traits.join() !== [mode, uid, gid].join()) return false;
    try {
      return await hasContent(this.#file, start, item.body, options.signal);
    } finally {
      await item.body.cancel();
    }
  }
}
