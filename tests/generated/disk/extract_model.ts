// What extracting an archive makes of a tree, if it goes on past each entry
// that fails.

import type { Extract } from "./cases.ts";
import { isAmbiguous, targetOf } from "./links.ts";
import { type Member, normal } from "./members.ts";
import { isBelow, type Node, type Tree } from "./tree.ts";
import type { User } from "./users.ts";

export const UMASK = 0o022;

export interface Prediction {
  tree: Tree;
  /** Whether an entry fails, unless it may or may not. */
  fails: boolean | undefined;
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
    return new Model(stripped(stored, step), before, step, user).run();
  } catch (error) {
    if (error !== UNSPECIFIED) throw error;
  }
}

function stripped(stored: Member[], { strip }: Extract): Member[] {
  const cut = (path: string) => normal(path.split("/").slice(strip).join("/"));
  const members = stored.map((each) => ({
    ...each,
    path: cut(each.path),
    content: each.type === "hardlink" ? cut(each.content) : each.content,
  }));
  members.forEach(({ type, path, content }, at) => {
    if (type !== "hardlink" || !path) return;
    // Stripping can give two names one path, or one name two.
    assume(!content || targetOf(members, at) === targetOf(stored, at));
    assume(!isAmbiguous(members, at));
  });
  return members;
}

function ancestors(path: string): string[] {
  return [...path.matchAll(/\//g)].map(({ index }) => path.slice(0, index));
}

type Result = Node | "failed" | "kept";

class Model {
  readonly #members: Member[];
  readonly #tree: Tree;
  readonly #step: Extract;
  readonly #user: User;
  readonly #results = new Map<number, Result>();
  /** The hard links whose targets have no result yet. */
  readonly #waiting = new Set<number>();
  /** Those that lost their name while they waited, and to which member. */
  readonly #superseded = new Map<number, number>();

  constructor(members: Member[], before: Tree, step: Extract, user: User) {
    this.#members = members;
    this.#tree = new Map(before);
    this.#step = step;
    this.#user = user;
  }

  run(): Prediction {
    this.#members.forEach((member, at) => {
      if (member.path) this.#add(member, at);
      this.#settle();
    });
    this.#finish();
    for (const successor of this.#superseded.values()) {
      assume(this.#results.get(successor) !== "failed");
    }
    const failed = [...this.#results.keys()]
      .filter((at) => this.#results.get(at) === "failed");
    const isCertain = failed.some((at) => !this.#superseded.has(at));
    const fails = isCertain || (failed.length > 0 ? undefined : false);
    return { tree: this.#tree, fails };
  }

  #add(member: Member, at: number): void {
    const { path, type, content } = member;
    this.#supersede(member, at);
    const hasNoTarget = type === "hardlink" && !content;
    // Whether an entry that cannot succeed gets its directories is left open.
    if (hasNoTarget) assume(ancestors(path).every((it) => this.#tree.has(it)));
    if (hasNoTarget || !this.#makeParents(path)) {
      this.#results.set(at, "failed");
    } else if (type === "hardlink") {
      this.#assumeNoSymlinkAbove(content);
      this.#waiting.add(at);
    } else this.#results.set(at, this.#place(member, this.#nodeOf(member)));
  }

  /** When a waiting link takes its name is not specified, so it must not matter. */
  #supersede({ path, type }: Member, at: number): void {
    for (const link of this.#waiting) {
      if (this.#superseded.has(link)) continue;
      const name = this.#members[link].path;
      assume(!isBelow(name, path) || type === "directory");
      assume(!isBelow(path, name));
      if (name !== path) continue;
      assume(!this.#step.existing && this.#typeAt(path) !== "directory");
      this.#superseded.set(link, at);
    }
  }

  #makeParents(path: string): boolean {
    // The command goes through symlinks, and the library refuses.
    if (this.#step.command) this.#assumeNoSymlinkAbove(path);
    return ancestors(path).every((name) => {
      if (!this.#tree.has(name)) this.#tree.set(name, { type: "directory" });
      return this.#typeAt(name) === "directory";
    });
  }

  #nodeOf({ type, content, mode, uid, gid, time }: Member): Node {
    if (type === "directory") return { type };
    const { preserveModes, preserveOwners } = this.#step;
    if (!preserveModes) mode &= ~UMASK;
    const owner = preserveOwners ? { uid, gid } : { uid: this.#user.uid };
    if (type === "symlink") mode = 0o777;
    return { type, content, mode, time, ...owner };
  }

  #place({ path, time }: Member, node: Node): Result {
    const { existing } = this.#step;
    const old = this.#tree.get(path);
    const isDirectory = old?.type === "directory";
    if (node.type === "symlink") {
      // Through an older symlink, it might lead outside.
      const all = [node, ...this.#tree.values()];
      assume(!all.some(({ content }) => content?.startsWith("..")));
    }
    if (isDirectory && node.type === "directory") {
      if (existing === "keep" || existing === "refuse") return old;
    } else if (old) {
      if (existing === "refuse") return "failed";
      if (existing === "keep") return "kept";
      if (existing && !isDirectory && old.time! >= time) return "kept";
      if (this.#tree.keys().some((name) => isBelow(name, path))) {
        return "failed";
      }
    }
    this.#tree.set(path, node);
    return node;
  }

  /** Makes the links whose targets have come. */
  #settle(): void {
    for (const at of this.#waiting) {
      const target = this.#results.get(targetOf(this.#members, at));
      if (!target) continue;
      this.#link(at, target);
      return this.#settle();
    }
  }

  /** A link whose target never came names what is on disk. */
  #finish(): void {
    const links = [...this.#waiting];
    for (const at of links) {
      const { content } = this.#members[at];
      this.#assumeNoSymlinkAbove(content);
      const old = this.#tree.get(content);
      if (targetOf(this.#members, at) >= 0) assume(!old);
      // Linux lets a user link only to some files of others.
      else assume(!old || [0, old.uid].includes(this.#user.uid));
    }
    for (const at of links.filter((at) => targetOf(this.#members, at) < 0)) {
      this.#link(at, this.#tree.get(this.#members[at].content) ?? "failed");
    }
    this.#settle();
    for (const at of this.#waiting) this.#link(at, "failed");
  }

  #link(at: number, target: Result): void {
    const member = this.#members[at];
    // The archive's content was passed over, and the disk's is another.
    assume(target !== "kept");
    this.#waiting.delete(at);
    // As in GNU tar, a file that is given twice is not in its own way.
    const isRepeat = member.content === member.path &&
      this.#tree.get(member.path) === target;
    if (target === "failed" || target.type === "directory") {
      assume(!this.#step.existing || !this.#tree.has(member.path));
      this.#results.set(at, "failed");
    } else if (this.#superseded.has(at) || isRepeat) {
      this.#results.set(at, target);
    } else this.#results.set(at, this.#place(member, this.#twinOf(target)));
  }

  #twinOf(node: Node): Node {
    const { hardLinks, refused } = this.#step;
    if (!hardLinks && refused !== "link") return node;
    // Of a file that the archive lacks, only the content is sure to be copied.
    assume(node.ino === undefined);
    return { ...node };
  }

  #typeAt(path: string): string | undefined {
    return this.#tree.get(path)?.type;
  }

  #assumeNoSymlinkAbove(path: string): void {
    assume(ancestors(path).every((name) => this.#typeAt(name) !== "symlink"));
  }
}
