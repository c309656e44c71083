// An archive as a list in memory, to and from the library's types.

import { Buffer } from "node:buffer";
import { type ParseOptions, parseTar, type TarInput } from "../../../mod.ts";
import type { Entry } from "./cases.ts";
import type { DiskNode, Tree } from "./tree.ts";
import { STRANGER, type User } from "./users.ts";

export interface Member {
  path: string;
  type: string;
  /** A file's bytes, or a link's target. */
  content: string;
  mode: number;
  uid: number;
  gid: number;
  time: number;
}

export function normal(path: string): string {
  return path.split("/").filter((part) => part && part !== ".").join("/");
}

export function memberOf(entry: Entry, user: User): Member {
  const { path, type = "file", size = 0, owner, time = 0 } = entry;
  return {
    path,
    type,
    content: entry.linkPath ?? "".padEnd(size, `${size} bytes, `),
    mode: parseInt(entry.mode ?? (type === "directory" ? "755" : "644"), 8),
    uid: owner ? STRANGER : user.uid,
    gid: owner ? STRANGER : user.groups[0],
    time: 1e9 + time,
  };
}

export function inputOf({ content, time, ...rest }: Member): TarInput<string> {
  const key = rest.type === "file" ? "body" : "linkPath";
  return { ...rest, mtime: new Date(time * 1000), [key]: content } as TarInput<
    string
  >;
}

/** An archive's members, unless it is missing or damaged. */
export function readMembers(
  path: string,
  options?: ParseOptions,
): Member[] | undefined {
  try {
    const bytes = Deno.readFileSync(path);
    if (bytes.length === 0) return [];
    return [...parseTar(bytes, options)].map((entry) => {
      const { path, type, mode, uid, gid, linkPath, body, mtime } = entry;
      const content = linkPath || new TextDecoder().decode(body);
      return { path, type, content, mode, uid, gid, time: +mtime / 1000 };
    });
  } catch {
    return undefined;
  }
}

/** Whether an archive lacks its end marker, or has a second archive after it. It does not ask the library. */
export function isIncomplete(path: string): boolean {
  const bytes = Buffer.from(Deno.readFileSync(path));
  const isCut = bytes.length > 0 && !bytes.includes(Buffer.alloc(1024));
  return isCut || bytes.includes("second\0");
}

/** What packing a tree stores. */
export function packed(tree: Tree<DiskNode>, copies: boolean): Member[] {
  return [...tree].map(([path, node]) => {
    const { type, content, mode, uid, gid, time } = node;
    const member = { path, type, content, mode, uid, gid, time };
    const [first] = [...tree].find(([, other]) => other === node)!;
    return copies || first === path
      ? member
      : { ...member, type: "hardlink", content: first };
  });
}
