// Trees in memory: reading one from the disk, and comparing two.

import { readRights, type Rights } from "./access.ts";

/** A file, under however many names. A model leaves out what it cannot say. */
export interface Node extends Partial<Rights> {
  type?: string;
  /** A file's bytes, or a link's target. */
  content?: string;
  /** In seconds. */
  time?: number;
  ino?: number;
}

/** Hard links share one node. */
export type Tree<T = Node> = Map<string, T>;
export type DiskNode = Required<Node>;

const DECODER = new TextDecoder();

/** All below a directory, sorted and depth first. */
export function snapshot(root: string): Tree<DiskNode> {
  const tree: Tree<DiskNode> = new Map();
  const inodes = new Map<number, DiskNode>();
  const walk = (prefix: string): void => {
    const listed = [...Deno.readDirSync(`${root}/${prefix}`)];
    for (const name of listed.map(({ name }) => prefix + name).sort()) {
      const found = readNode(`${root}/${name}`);
      const node = inodes.get(found.ino) ?? found;
      inodes.set(node.ino, node);
      tree.set(name, node);
      if (node.type === "directory") walk(`${name}/`);
    }
  };
  walk("");
  return tree;
}

function readNode(path: string): DiskNode {
  const stat = Deno.lstatSync(path);
  const [type, content] = stat.isFile
    ? ["file", DECODER.decode(Deno.readFileSync(path))]
    : stat.isSymlink
    ? ["symlink", Deno.readLinkSync(path)]
    : ["directory", ""];
  const time = Math.floor(+stat.mtime! / 1000);
  return { type, content, time, ino: stat.ino!, ...readRights(path, stat) };
}

export function isBelow(name: string, directory: string): boolean {
  return name.startsWith(`${directory}/`);
}

export function subtree<T>(tree: Tree<T>, directory: string): Tree<T> {
  return new Map(
    [...tree].filter(([name]) => isBelow(name, directory))
      .map(([name, node]) => [name.slice(directory.length + 1), node]),
  );
}

// deno-fmt-ignore
const FIELDS = ["type", "content", "mode", "uid", "gid", "xattrs", "ino"] as const;

/** The first way in which two trees differ. */
export interface Difference {
  name: string;
  field: typeof FIELDS[number] | "presence" | "links";
  expected: unknown;
  found: unknown;
}

/** A node with no mode is only sketched, and may be linked to any other. */
export function compare(model: Tree, actual: Tree): Difference | undefined {
  const names = [...new Set([...model.keys(), ...actual.keys()])].sort();
  for (const name of names) {
    const [a, b] = [model.get(name), actual.get(name)];
    if (!a || !b) return { name, field: "presence", expected: !!a, found: !!b };
    const field = FIELDS.find((key) =>
      a[key] !== undefined && a[key] !== b[key]
    );
    if (!field) continue;
    const show = (node: Node) =>
      field === "mode" ? node.mode?.toString(8) : node[field];
    return { name, field, expected: show(a), found: show(b) };
  }
  const exact = names.filter((name) => model.get(name)!.mode !== undefined);
  for (const name of exact) {
    const [expected, found] = [model, actual].map((tree) =>
      exact.find((other) => tree.get(other) === tree.get(name))
    );
    if (expected !== found) return { name, field: "links", expected, found };
  }
}

/** A line for each name, which is the same from run to run. */
export function describe(tree: Tree<DiskNode>): string[] {
  return [...tree].map(([name, node]) => {
    const { type, content, mode, uid, gid, xattrs, time } = node;
    const [first] = [...tree].find(([, other]) => other === node)!;
    const age = Date.now() / 1000 - time < 3600 ? "now" : time;
    const rights = `${mode.toString(8)} ${uid}:${gid} ${xattrs}`;
    return `${name} =${first} ${type} ${rights} ${age} ${content}`;
  });
}
