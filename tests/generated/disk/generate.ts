// Makes cases at random, over so few names that they collide.

import { generator, type Random } from "../random.ts";
import type {
  Access,
  Case,
  Delete,
  Entry,
  Extract,
  Setting,
  Write,
} from "./cases.ts";

// deno-fmt-ignore
const NAMES = ["a", "b", "c", "a", "b", "c", "./a", "d", "d/a", "d/b", "d/a", "d/b", "e/a", "d/e/a"];
const INSIDE = ["a", "b", "d", "d/a", "none"];
// deno-fmt-ignore
const SPELLINGS = ["relative", "link/..", "name/", "symlink", "closed-parent", "chdir"] as const;

export class CaseMaker {
  #random: Random;
  readonly #seed: number;

  constructor(seed: number) {
    this.#random = generator(seed);
    this.#seed = seed;
  }

  case(): Case {
    const step = () =>
      this.#pick([
        () => this.#extract(),
        () => this.#extract(),
        () => this.#write(),
        () => this.#write(),
        () => this.#delete(),
      ])();
    return this.#varied({
      ...this.#disk(),
      state: this.#maybe(5, "absent", "empty", "data-after-marker"),
      steps: this.#some(1, 3, step),
    });
  }

  /** Adds the rarer choices. They have numbers of their own, so a new one leaves the rest of a seed's case as it is. */
  #varied(given: Case): Case {
    this.#random = generator(this.#seed ^ 0x5bd1e995);
    given.state ??= this.#maybe(12, "cut", "joined");
    const top = this.#maybe(6, "700", "750", "666", "500");
    if (top) {
      given.entries.splice(this.#random(2), 0, {
        path: ".",
        type: "directory",
        mode: top,
      });
    }
    for (const entry of given.entries) {
      if (!entry.type) entry.mode = this.#maybe(12, "6755") ?? entry.mode;
    }
    for (const step of given.steps) {
      if (step.op === "extract") {
        step.without = this.#maybe(3, {
          name: this.#pick(NAMES),
          by: this.#pick(["exclude", "globs", "filter"]),
        });
        step.via = this.#maybe(3, "stream", "openTar", "with");
        step.integrity = this.#maybe(6, "right", "wrong");
        step.atomic = this.#maybe(6, "replace") ?? step.atomic;
        step.strip ??= this.#maybe(10, 1);
      } else if (step.op !== "delete") {
        step.renamed = this.#maybe(3, true);
        step.digest = this.#maybe(3, true);
      }
    }
    for (const entry of given.entries) {
      // Not "//": as in GNU tar, the pattern "/a" also matches "d//a".
      const slash = this.#maybe(10, "/./") ?? "/";
      entry.path = entry.path.replace("/", slash);
    }
    return given;
  }

  /** A case for `runExtraction`. */
  extraction(): Case & { steps: [Extract] } {
    return { ...this.#disk(), steps: [this.#extract()] };
  }

  #pick<const T>(values: readonly T[]): T {
    return values[this.#random(values.length)];
  }

  /** Gives one of the values, one time in `odds`. */
  #maybe<const T>(odds: number, ...values: T[]): T | undefined {
    return this.#random(odds) === 0 ? this.#pick(values) : undefined;
  }

  #some<T>(min: number, max: number, make: (i: number) => T): T[] {
    const length = min + this.#random(max - min + 1);
    return Array.from({ length }, (_, i) => make(i));
  }

  #disk(): Omit<Case, "steps"> {
    return {
      home: this.#access(3, "755", "777", "1777", "733", "2775"),
      entries: this.#entries(),
      archive: this.#access(2, "600", "640", "660", "664", "666", "444"),
      out: this.#maybe(2, {
        access: this.#access(2, "700", "750", "770", "777", "2770"),
        entries: this.#maybe(2, this.#entries([...INSIDE, "../src"])),
      }),
    };
  }

  #access(odds: number, ...modes: string[]): Access | undefined {
    return this.#maybe(odds, {
      mode: this.#pick(modes),
      owner: this.#maybe(3, "stranger"),
      group: this.#maybe(2, "shared", "foreign"),
      attribute: this.#maybe(2, "acl", "default-acl", "xattr"),
    });
  }

  #entry(type?: Entry["type"], linkPath?: string): Entry {
    return {
      path: this.#pick(NAMES),
      type,
      linkPath,
      // The large ones pass a block, and what is written in one go.
      size: type ? undefined : this.#maybe(30, 700, 70_000) ?? this.#random(40),
      mode: this.#maybe(2, "600", "755", "444", "666"),
      owner: this.#maybe(4, "stranger"),
      time: this.#maybe(2, 1, 2, 3),
    };
  }

  #entries(symlinkTargets = INSIDE): Entry[] {
    const file = () => this.#entry();
    const symlink = () => this.#entry("symlink", this.#pick(symlinkTargets));
    const directory = (): Entry => ({
      path: this.#pick(["d", "d", "e", "a", "d/e"]),
      type: "directory",
      mode: this.#maybe(3, "700", "750"),
      time: this.#maybe(2, 1, 2, 3),
    });
    const folder = (parent = directory()): Entry[] => [
      parent,
      ...this.#some(2, 6, (i) => ({
        ...file(),
        path: `${parent.path}/${"abcfgh"[i]}`,
      })),
    ];
    const entries = this.#some(0, 6, () =>
      this.#pick<() => Entry | Entry[]>([
        ...[file, file, file, file, symlink, directory],
        ...[folder, folder],
      ])()).flat();
    // A link goes anywhere, and most name something that is there.
    for (let links = this.#random(5); links > 0; links--) {
      const paths = entries.filter(({ type }) => type !== "directory")
        .map(({ path }) => path);
      const isKnown = paths.length > 0 && this.#random(8) > 0;
      const link = this.#entry("hardlink", this.#pick(isKnown ? paths : NAMES));
      const at = this.#maybe(2, entries.length) ??
        this.#random(entries.length + 1);
      entries.splice(at, 0, link);
    }
    return entries;
  }

  #setting(): Setting {
    const refused = this.#maybe(8, "rename", "link");
    const hardLinks = this.#maybe(6, "copy");
    return {
      command: this.#maybe(4, true),
      spelling: this.#maybe(3, ...SPELLINGS),
      fault: this.#maybe(3, {
        at: this.#random(this.#pick([8, 20, 60])),
        among: this.#pick(["all", "writes"]),
        code: this.#pick(["EIO", "ENOSPC"]),
      }),
      refused,
      hardLinks,
    };
  }

  #extract(): Extract {
    return {
      op: "extract",
      existing: this.#maybe(4, "keep", "keep-newer", "refuse"),
      strip: this.#maybe(6, 1),
      atomic: this.#maybe(4, true),
      onError: this.#maybe(2, true),
      preserveModes: this.#maybe(3, true),
      preserveOwners: this.#maybe(3, true),
      fsync: this.#maybe(10, true),
      ...this.#setting(),
    };
  }

  #write(): Write {
    return {
      op: this.#pick(["save", "append", "update", "update"]),
      entries: this.#entries(),
      again: this.#maybe(2, true),
      from: this.#pick([undefined, "readTar", "readTree", "readTree", "pack"]),
      dropped: this.#maybe(2, this.#some(0, 4, () => this.#pick(NAMES))),
      named: this.#maybe(2, "once", "twice"),
      blocking: this.#maybe(2, 20),
      ...this.#setting(),
    };
  }

  #delete(): Delete {
    return {
      op: "delete",
      picks: this.#some(1, 3, () => this.#random(20)),
      by: this.#maybe(3, "function", "function", "function", "/"),
      ...this.#setting(),
    };
  }
}
