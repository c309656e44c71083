// What extracting an archive makes of a tree, if it goes on past each entry
// that fails.

import type { Extract } from "./cases.ts";
import { chainOf, isAmbiguous } from "./links.ts";
import { type Member, normal } from "./members.ts";
import { isBelow, type Node, type Tree } from "./tree.ts";
import type { User } from "./users.ts";

export const UMASK = 0o022;

export interface Prediction {
  tree: Tree;
  /** Whether an entry fails, unless it may or may not. */
  fails: boolean | undefined;
  /** The mode of a destination that the job creates. */
  rootMode?: number;
}

/** Thrown where neither the docs nor the rules say what happens. */
const UNSPECIFIED = Symbol("unspecified");

function assume(condition: unknown): asserts condition {
  if (!condition) throw UNSPECIFIED;
}

/** Gives `undefined` where more than one result would be right. */
export function predict(
  stored: Member[],
  before: Tree,
  step: Extract,
  user: User,
): Prediction | undefined {
  try {
    return new Model(
      stored,
      step.atomic === "replace" ? new Map() : before,
      step,
      user,
    ).run();
  } catch (error) {
    if (error !== UNSPECIFIED) throw error;
  }
}

/** Whether `without` leaves a stored name out. */
export function isLeftOut(path: string, { without }: Extract): boolean {
  const name = without && normal(without.name);
  return name !== undefined &&
    (normal(path) === name || isBelow(normal(path), name));
}

function ancestors(path: string): string[] {
  return [...path.matchAll(/\//g)].map(({ index }) => path.slice(0, index));
}

class Model {
  readonly #members: Member[];
  /** Where each member goes, or "" if it is not extracted. */
  readonly #paths: string[];
  readonly #tree: Tree;
  readonly #step: Extract;
  readonly #user: User;
  readonly #failed = new Set<number>();
  /** By path, the member that the job put there. */
  readonly #owners = new Map<string, number>();
  readonly #madeDirectories = new Set<string>();
  /** By path, the time of the file that was there before the job. */
  readonly #oldTimes = new Map<string, number>();
  /** By path, the hard link that waits: for its target, or for a second reading. */
  readonly #waiting = new Map<string, number>();
  /** Whether a link that might have failed has lost its name to a later member. */
  #hasSuperseded = false;

  constructor(members: Member[], before: Tree, step: Extract, user: User) {
    this.#members = members;
    this.#paths = members.map(({ path }) =>
      isLeftOut(path, step)
        ? ""
        : normal(path.split("/").slice(step.strip).join("/"))
    );
    this.#tree = new Map(before);
    this.#step = step;
    this.#user = user;
  }

  run(): Prediction {
    for (const at of this.#members.keys()) {
      if (this.#paths[at]) this.#add(at);
      for (const link of [...this.#waiting.values()]) {
        if (this.#readyAt(link) === at) this.#link(link, "in turn");
      }
    }
    for (const link of [...this.#waiting.values()]) {
      this.#link(link, "at the end");
    }
    const fails = this.#failed.size > 0 || this.#missesItsMark() ||
      (this.#hasSuperseded ? undefined : false);
    return { tree: this.#tree, fails, rootMode: this.#rootMode() };
  }

  /** Whether the options leave so little that the job fails as a whole. */
  #missesItsMark(): boolean {
    const { strip, without, atomic, command } = this.#step;
    const named = [...this.#members.keys()].filter((at) =>
      without?.by === "filter" || !isLeftOut(this.#members[at].path, this.#step)
    );
    const files = named.map((at) => this.#members[at]).filter(({ type }) =>
      type !== "directory"
    );
    const isAllStripped = strip && files.length > 0 &&
      files.every(({ path }) => !path.includes("/"));
    const matchesNothing = without?.by === "globs" &&
      !named.some((at) => normal(this.#members[at].path));
    const isEmpty = atomic === "replace" && !this.#paths.some(Boolean);
    return !command && Boolean(isAllStripped || matchesNothing || isEmpty);
  }

  #rootMode(): number {
    const tops = this.#members.filter(({ type, path }) =>
      type === "directory" &&
      !normal(path.split("/").slice(this.#step.strip).join("/"))
    );
    return tops.reduce(
      (all, { mode }) => all & (mode | (mode & 0o444) >> 2 | 0o700),
      0o777 & ~UMASK,
    );
  }

  /** The member that has a member's content, or -1. */
  #fileOf(at: number): number {
    return chainOf(this.#members, at).at(-1)!;
  }

  /** The member after which a link's content is known. */
  #readyAt(link: number): number {
    return this.#fileOf(link) < 0
      ? Infinity
      : Math.max(...chainOf(this.#members, link));
  }

  #add(at: number): void {
    const [path, { type }] = [this.#paths[at], this.#members[at]];
    const waiting = this.#waiting.get(path);
    // When a waiting link takes its name is not specified, so it must not matter.
    for (const name of this.#waiting.keys()) {
      assume(
        !isBelow(path, name) && (!isBelow(name, path) || type === "directory"),
      );
    }
    if (
      waiting !== undefined && this.#collides(waiting, at) ||
      !this.#makeParents(path)
    ) {
      this.#failed.add(at);
      return;
    }
    if (waiting !== undefined) {
      assume(!this.#step.existing && this.#typeAt(path) !== "directory");
      this.#waiting.delete(path);
      this.#hasSuperseded = true;
    }
    if (type === "hardlink") {
      assume(!isAmbiguous(this.#members, at));
      this.#waiting.set(path, at);
    } else this.#place(at, this.#nodeOf(this.#members[at]));
    if (type === "hardlink" && this.#readyAt(at) === at) {
      this.#link(at, "in turn");
    }
    assume(waiting === undefined || !this.#failed.has(at));
  }

  #collides(earlier: number, at: number): boolean {
    const [a, b] = [earlier, at].map((each) =>
      normal(this.#members[each].path)
    );
    // As in GNU tar, --strip-components lets the last one win.
    return a !== b && !(this.#step.command && this.#step.strip);
  }

  #makeParents(path: string): boolean {
    // The command goes through symlinks, and the library refuses.
    assume(
      !this.#step.command ||
        ancestors(path).every((name) => this.#typeAt(name) !== "symlink"),
    );
    return ancestors(path).every((name) => {
      if (!this.#tree.has(name)) this.#madeDirectories.add(name);
      if (!this.#tree.has(name)) this.#tree.set(name, { type: "directory" });
      return this.#typeAt(name) === "directory";
    });
  }

  #nodeOf({ type, content, mode, uid, gid, time }: Member): Node {
    if (type === "directory") return { type };
    const { preserveModes, preserveOwners } = this.#step;
    if (!preserveModes) mode &= 0o777 & ~UMASK;
    if (!preserveOwners && mode > 0o777) {
      // A file's group may come from its directory, so only a stranger's bits are certain to go.
      assume(uid !== this.#user.uid);
      mode &= 0o777;
    }
    const owner = preserveOwners ? { uid, gid } : { uid: this.#user.uid };
    if (type === "symlink") mode = 0o777;
    return { type, content, mode, time, ...owner };
  }

  /** Whether a member may replace what is at its path. If that is a failure, it is noted. */
  #mayReplace(at: number): boolean {
    const { existing, command } = this.#step;
    const [path, { time }] = [this.#paths[at], this.#members[at]];
    const [old, owner] = [this.#tree.get(path), this.#owners.get(path)];
    if (!old) return true;
    const isDirectory = old.type === "directory";
    if (owner !== undefined && this.#fileOf(owner) === this.#fileOf(at)) {
      return false;
    }
    const isOwn = !command &&
      (isDirectory ? this.#madeDirectories.has(path) : owner !== undefined);
    if (
      owner !== undefined && this.#collides(owner, at) ||
      !isOwn && existing === "refuse"
    ) {
      this.#failed.add(at);
      return false;
    }
    if (!isOwn && existing === "keep") return false;
    if (existing !== "keep-newer" || isDirectory) return true;
    if (!isOwn) this.#oldTimes.set(path, old.time!);
    return !(this.#oldTimes.get(path)! >= time);
  }

  #place(at: number, node: Node): void {
    const path = this.#paths[at];
    if (node.type === "symlink") {
      // Through an older symlink, it might lead outside.
      const all = [node, ...this.#tree.values()];
      assume(!all.some(({ content }) => content?.startsWith("..")));
    }
    if (node.type !== "directory" || this.#typeAt(path) !== "directory") {
      if (!this.#mayReplace(at)) return;
      if (this.#tree.keys().some((name) => isBelow(name, path))) {
        this.#failed.add(at);
        return;
      }
      if (node.type === "directory") this.#madeDirectories.add(path);
      // What keep-newer compares with, once a directory has stood in between, is left open.
      assume(node.type !== "directory" || !this.#oldTimes.has(path));
      this.#tree.set(path, node);
    } else if (!/^(keep|refuse)$/.test(this.#step.existing!)) {
      this.#tree.set(path, node);
    }
    this.#owners.set(path, at);
  }

  /** A link gets its file's content, and never what some other file on the disk holds. */
  #link(at: number, when: "in turn" | "at the end"): void {
    const [path, file] = [this.#paths[at], this.#fileOf(at)];
    const { via, integrity, atomic, hardLinks, refused, command } = this.#step;
    this.#waiting.delete(path);
    const names = [...this.#owners].filter(([, owner]) =>
      this.#fileOf(owner) === file
    ).map(([name]) => name);
    if (names.includes(path) && !this.#failed.has(file)) return;
    if (
      file < 0 || this.#failed.has(file) ||
      this.#members[file].type === "directory"
    ) {
      // The command takes a link through a symlink for a link to what the job wrote there.
      assume(
        !command || file >= 0 ||
          !this.#owners.has(
              normal(this.#members[at].content).replace(/^[^/]*\//, ""),
            ) && !this.#tree.values().some(({ type }) => type === "symlink"),
      );
      assume(!this.#step.existing || !this.#tree.has(path));
      // That a member which was left out is a directory shows only in a second reading.
      assume(file < 0 || this.#failed.has(file) || names.length > 0);
      this.#failed.add(at);
    } else if (names.length > 0) {
      const node = this.#tree.get(names[0])!;
      this.#place(at, hardLinks || refused === "link" ? { ...node } : node);
    } else if (this.#mayReplace(at)) {
      // If this link gets the content, the file's time decides, and not its own.
      assume(
        !this.#oldTimes.has(path) ||
          this.#members[at].time === this.#members[file].time,
      );
      const isOneShot = via === "stream" && (!integrity || atomic);
      if (isOneShot) this.#failed.add(at);
      else if (when === "in turn" && (!via || via === "stream")) {
        this.#waiting.set(path, at);
      } else this.#placeAgain(at, file);
    }
  }

  #placeAgain(link: number, file: number): void {
    this.#place(link, this.#nodeOf(this.#members[file]));
    // Whether other links to that file are then tried is left open.
    assume(!this.#failed.has(link));
    // So is whose time counts, the link's or the file's.
    assume(!this.#oldTimes.has(this.#paths[link]));
  }

  #typeAt(path: string): string | undefined {
    return this.#tree.get(path)?.type;
  }
}
