// The tree that an archive stands for, before and after an edit. Each name has
// the content of its last member; how names would collide on a disk is left to
// the model of extraction.

import { chainOf, isAmbiguous, originOf, targetOf } from "./links.ts";
import { type Member, normal } from "./members.ts";
import type { Node, Tree } from "./tree.ts";

/** For a link that has no content: the name is there, and no more is known. */
const UNKNOWN: Node = {};

/** The tree of an archive, exactly as it is stored. */
export function storedTree(members: Member[]): Tree {
  return toTree(members, () => true, (at) => nodeOf(members, at));
}

/** The tree that an edit must leave, with only the members that stay. */
export function standsFor(
  members: Member[],
  stays: (at: number) => boolean = () => true,
  isNamedTwice = false,
): Tree {
  return toTree(members, stays, (at) => {
    const node = nodeOf(members, at);
    const chain = chainOf(members, at);
    // A link before its target keeps its content. But if its file is deleted or
    // stored again, later names get a copy.
    const mayBeCopied = node !== UNKNOWN &&
      chain.some((link, i) => chain[i + 1] > link) &&
      (isNamedTwice || !stays(chain.at(-1)!));
    return mayBeCopied ? { type: node.type, content: node.content } : node;
  });
}

function toTree(
  members: Member[],
  stays: (at: number) => boolean,
  nodeAt: (at: number) => Node,
): Tree {
  const tree: Tree = new Map();
  members.forEach(({ path }, at) => {
    if (stays(at) && normal(path)) tree.set(normal(path), nodeAt(at));
  });
  return tree;
}

function nodeOf(members: Member[], at: number): Node {
  const origin = originOf(members, at);
  return origin?.type === "directory"
    ? { type: "directory" }
    : origin ?? UNKNOWN;
}

/**
 * Adds the inputs that the archive lacks, has with an older time, or has with the
 * same time and another size. Where a
 * generator `hasDropped` a name, the others may get a copy in place of a link.
 */
export function updated(
  old: Member[],
  inputs: Member[],
  hasDropped: boolean,
): { tree: Tree; mayRefuse: boolean } {
  const stored = storedTree(old);
  const headers = new Map(old.map((each) => [normal(each.path), each]));
  const isChosen = (input: Member) => {
    const header = headers.get(normal(input.path));
    if (input.time !== header?.time) return input.time > (header?.time ?? 0);
    const file = earlierFile(inputs, input);
    return file?.type === "file" && sizeOf(file) !== storedSize(old, header);
  };

  /** What a link to an input gets, though that input is skipped. */
  const skipped = (input: Member): Node => {
    const name = normal(input.path);
    const [header, node] = [headers.get(name)!, stored.get(name)!];
    const { type, content } = input;
    const isAlike = node.type === type && node.content === content;
    const isSameAge = header.time === input.time;
    const isSame = isAlike && isSameAge && header.type === "file" &&
      header.mode === input.mode && header.uid === input.uid &&
      header.gid === input.gid &&
      !inputs.some((each) => normal(each.path) === name && isChosen(each));
    if (isSame && !hasDropped) return node;
    if (isAlike) return { type, content };
    // An update goes by time and size, and need not see any other difference.
    return isSameAge && sizeOf(header) === sizeOf(input) ? UNKNOWN : input;
  };

  const contentOf = (at: number, depth = 0): Node => {
    const input = inputs[at];
    if (input.type === "directory") {
      return depth ? UNKNOWN : { type: input.type };
    }
    if (input.type !== "hardlink") {
      return isChosen(input) ? input : skipped(input);
    }
    const [target, name] = [targetOf(inputs, at), normal(input.content)];
    if (target < 0) {
      const node = isChosen(input) ? stored.get(name) : undefined;
      return node?.mode === undefined ? UNKNOWN : node;
    }
    // An early link might mean the stored content, or the one that is to come.
    const isUnclear = target > at && headers.has(name) ||
      depth > inputs.length || isAmbiguous(inputs, at);
    // If such a link is skipped, a link to it gets the stored content of its name.
    if (isUnclear || target > at && !isChosen(input)) return UNKNOWN;
    const node = contentOf(target, depth + 1);
    return isChosen(input) ? node : { type: node.type, content: node.content };
  };

  const tree = new Map(stored);
  inputs.forEach((input, at) => {
    const name = normal(input.path);
    // After a drop, what is a file here may be a link there, which has no size.
    const isUnclear = hasDropped && input.time === headers.get(name)?.time;
    if (name && (isUnclear || isChosen(input))) {
      tree.set(name, isUnclear ? UNKNOWN : contentOf(at));
    }
  });
  // Inputs pass by once. If a skipped link's content is written and then replaced,
  // nothing is left to give a later link to it.
  const mayRefuse = inputs.some((link, at) => {
    const target = link.type === "hardlink" && inputs[targetOf(inputs, at)];
    if (!target || target.type !== "hardlink" || isChosen(target)) return false;
    const names = inputs.slice(0, at).map(({ path }) => normal(path));
    return new Set(names).size < names.length;
  });
  return { tree, mayRefuse };
}

function sizeOf({ type, content }: Member): number {
  return type === "file" ? content.length : 0;
}

/** A member's file, unless the member is a link that comes before that file. */
function earlierFile(members: Member[], member: Member): Member | undefined {
  const chain = chainOf(members, members.indexOf(member));
  return Math.max(...chain) === chain[0] ? members[chain.at(-1)!] : undefined;
}

/** A stored link has its target's size, or 0 if it comes before its target. */
function storedSize(members: Member[], member: Member): number {
  const at = members.indexOf(member);
  const target = member.type === "hardlink" ? targetOf(members, at) : -1;
  return target >= 0 && target < at
    ? storedSize(members, members[target])
    : sizeOf(member);
}
