import type { Member } from "../../../codec/decoder.ts";
import { cannot } from "../../../codec/error.ts";
import { Inode, LinkModel } from "../../../codec/hard_links.ts";
import type { TarHeader } from "../../../codec/header.ts";
import { resolveLimits } from "../../../codec/limits.ts";
import { normalName } from "../../../codec/path.ts";
import { Slice } from "../../archive/slice.ts";
import type { Borrowed } from "../../stream/bytes.ts";
import type { TarInput } from "../../write/input.ts";
import type { DiskFile } from "../system/file.ts";

/** A member that is not a hard link. */
interface Original {
  header: TarHeader;
  start: number;
  /** The names that its content has been given in the new archive. */
  heirs: string[];
  /** A link that has taken the content. If this member is still to come, it follows. */
  taker?: TarHeader;
}

/**
 * Keeps hard links true while members are deleted: a link whose target goes
 * takes over the file. It sees the members three times, and remembers only
 * what links lead to.
 */
export class LinkRepair {
  readonly #file: DiskFile;
  readonly #targets = new Set<string>();
  readonly #model = new LinkModel<Original>();
  /** By where each link and each target starts, what it is in the old archive. */
  readonly #inodes = new Map<number, Inode<Original>>();
  /** By name, where the first member that stays starts. */
  readonly #firsts = new Map<string, number>();
  /** By name, what it stands for so far in the new archive. */
  readonly #after = new Map<string, Original | undefined>();
  #losesTarget = false;

  constructor(file: DiskFile) {
    this.#file = file;
  }

  get hasLinks(): boolean {
    return this.#targets.size > 0;
  }

  /** The first pass finds the names that links lead to. */
  expect({ header }: Member): void {
    if (header.type !== "hardlink") return;
    this.#targets.add(normalName(header.linkPath));
  }

  /** The second finds what each link names. */
  trace({ header, start }: Member, goes: boolean): void {
    const name = normalName(header.path);
    const isLink = header.type === "hardlink";
    if (!isLink && !this.#targets.has(name)) return;
    const inode = isLink
      ? this.#model.target(header.linkPath)
      : new Inode({ header, start, heirs: [] });
    this.#inodes.set(start, inode);
    if (!this.#targets.has(name)) return;
    this.#model.set(name, inode);
    this.#losesTarget ||= goes;
    if (!goes && !this.#firsts.has(name)) this.#firsts.set(name, start);
  }

  /** The third says what becomes of each member that stays. */
  repair({ header, start }: Member): TarInput | "keep" {
    if (!this.#losesTarget) return "keep";
    const name = normalName(header.path);
    const original = this.#inodes.get(start)?.content;
    const outcome = original && this.#outcome(header, start, original);
    if (original || this.#after.has(name)) this.#after.set(name, original);
    original?.heirs.push(header.path);
    return outcome ?? "keep";
  }

  #outcome(
    header: TarHeader,
    at: number,
    original: Original,
  ): TarInput | undefined {
    const { start, heirs, taker } = original;
    const holds = (path: string): boolean =>
      this.#after.get(normalName(path)) === original;
    while (heirs.length > 0 && !holds(heirs[0])) heirs.shift();
    const [linkPath] = heirs;
    if (at === start) {
      return taker && heirs.length > 0
        ? { ...taker, path: header.path, linkPath }
        : undefined;
    }
    const target = normalName(header.linkPath);
    const isEarly = !taker && start > at && !this.#after.has(target) &&
      this.#firsts.get(target) === start;
    if (isEarly || holds(target)) return;
    return heirs.length > 0
      ? { ...header, linkPath }
      : this.#takeOver(header, original);
  }

  /** The mode, the owner and all else belong to the file, and not to a name of it. */
  #takeOver(link: TarHeader, original: Original): TarInput {
    const { header, start } = original;
    if (header.type !== "directory") original.taker = link;
    const read = (offset: number, max: number): Promise<Borrowed> => {
      const bytes = new Uint8Array(Math.min(max, 2 ** 20));
      const count = this.#file.read(bytes, start + offset);
      if (count > 0) return Promise.resolve(bytes.subarray(0, count));
      throw cannot("read", this.#file.path, "it has shrunk");
    };
    const parent = { limits: resolveLimits() };
    const body = new Slice({ header, read, parent }, 0, header.size);
    return { ...header, path: link.path, body };
  }
}
