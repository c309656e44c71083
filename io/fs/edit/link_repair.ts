import type { Member } from "../../../codec/decoder.ts";
import { cannot, quote } from "../../../codec/error.ts";
import type { TarHeader } from "../../../codec/header.ts";
import { resolveLimits } from "../../../codec/limits.ts";
import { normalName } from "../../../codec/path.ts";
import { Slice } from "../../archive/slice.ts";
import type { Borrowed } from "../../stream/bytes.ts";
import type { TarInput } from "../../write/input.ts";
import type { DiskFile } from "../file.ts";

/** A member that is not a hard link, or one that leads nowhere. */
interface Original {
  header: TarHeader;
  start: number;
  /** The latest name that it was given in the new archive. */
  heir?: string;
}

/**
 * Keeps hard links true while members are deleted: a link whose target goes
 * takes over the content. It remembers only what links lead to.
 */
export class LinkRepair {
  readonly #file: DiskFile;
  /** By each name that a link leads to, what it stands for in the old archive. */
  readonly #before = new Map<string, Original | undefined>();
  /** By name, the same in the new archive. */
  readonly #after = new Map<string, Original>();
  /** For links that precede their target: the last member of that name, if it goes. */
  readonly #last = new Map<string, Original>();

  constructor(file: DiskFile) {
    this.#file = file;
  }

  /** Sees each member on a first pass over the archive. */
  expect({ header, start }: Member, goes: boolean): void {
    const name = normalName(header.path);
    if (goes && this.#before.has(name)) this.#last.set(name, { header, start });
    else this.#last.delete(name);
    if (header.type !== "hardlink") return;
    this.#before.set(normalName(header.linkPath), undefined);
  }

  /** Says what becomes of the next member, on the second pass. */
  add({ header, start }: Member, goes: boolean): TarInput | "keep" | "drop" {
    const name = normalName(header.path);
    const linked = header.type === "hardlink" && this.#targetOf(header, goes);
    const last = this.#last.get(name);
    const original = linked ||
      (last?.start === start ? last : { header, start });
    if (this.#before.has(name)) this.#before.set(name, original);
    if (goes) return "drop";
    const holds = (path?: string): path is string =>
      path !== undefined && this.#after.get(normalName(path)) === original;
    const { heir } = original;
    const outcome = !linked || holds(header.linkPath)
      ? "keep"
      : holds(heir)
      ? { ...header, linkPath: heir }
      : this.#takeOver(header, original);
    this.#after.delete(name);
    const isHeir = !holds(heir);
    if (isHeir) original.heir = header.path;
    if ((linked && isHeir) || this.#before.has(name)) {
      this.#after.set(name, original);
    }
    return outcome;
  }

  #targetOf(
    { path, linkPath }: TarHeader,
    goes: boolean,
  ): Original | undefined {
    const earlier = this.#before.get(normalName(linkPath));
    const later = this.#last.get(normalName(linkPath));
    if (earlier || later?.header.type !== "hardlink") return earlier ?? later;
    if (goes) return undefined;
    const why = `it is a hard link, and ${quote(path)} before it links to it`;
    throw cannot("delete", linkPath, why, { code: "unsupported" });
  }

  #takeOver(link: TarHeader, { header, start }: Original): TarInput {
    const { type, size, sparse, linkPath, devMajor, devMinor, xattrs } = header;
    const read = (offset: number, max: number): Promise<Borrowed> => {
      const bytes = new Uint8Array(Math.min(max, 2 ** 20));
      const count = this.#file.read(bytes, start + offset);
      if (count > 0) return Promise.resolve(bytes.subarray(0, count));
      throw cannot("read", this.#file.path, "it has shrunk");
    };
    const parent = { limits: resolveLimits() };
    const body = new Slice({ header, read, parent }, 0, size);
    const content = { type, size, sparse, linkPath, devMajor, devMinor, body };
    return { xattrs, ...link, ...content };
  }
}
