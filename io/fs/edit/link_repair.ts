import type { Member } from "../../../codec/decoder.ts";
import { cannot } from "../../../codec/error.ts";
import { Inode, LinkModel } from "../../../codec/hard_links.ts";
import type { TarHeader } from "../../../codec/header.ts";
import { resolveLimits } from "../../../codec/limits.ts";
import { normalName } from "../../../codec/path.ts";
import { Slice } from "../../archive/slice.ts";
import type { Borrowed } from "../../stream/bytes.ts";
import type { TarInput } from "../../write/input.ts";
import type { DiskFile } from "../file.ts";

/** A member that is not a hard link. */
interface Original {
  header: TarHeader;
  start: number;
  /** The latest name that its content was given in the new archive. */
  heir?: string;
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
      : new Inode({ header, start });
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
    const holds = (path?: string): path is string =>
      path !== undefined && this.#after.get(normalName(path)) === original;
    let outcome: TarInput | "keep" = "keep";
    if (original && header.type === "hardlink" && !holds(header.linkPath)) {
      const target = normalName(header.linkPath);
      const isEarly = !this.#after.has(target) && original.start > start &&
        this.#firsts.get(target) === original.start;
      if (holds(original.heir)) {
        outcome = { ...header, linkPath: original.heir };
      } else if (!isEarly) outcome = this.#takeOver(header, original);
    }
    if (original || this.#after.has(name)) this.#after.set(name, original);
    if (original && !holds(original.heir)) original.heir = header.path;
    return outcome;
  }

  /** The mode, the owner and all else belong to the file, and not to a name of it. */
  #takeOver({ path }: TarHeader, { header, start }: Original): TarInput {
    const read = (offset: number, max: number): Promise<Borrowed> => {
      const bytes = new Uint8Array(Math.min(max, 2 ** 20));
      const count = this.#file.read(bytes, start + offset);
      if (count > 0) return Promise.resolve(bytes.subarray(0, count));
      throw cannot("read", this.#file.path, "it has shrunk");
    };
    const parent = { limits: resolveLimits() };
    const body = new Slice({ header, read, parent }, 0, header.size);
    return { ...header, path, body };
  }
}
