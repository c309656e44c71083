// Owners, modes, ACLs and xattrs: setting them, reading them, and what they allow.

import { Buffer } from "node:buffer";
import type { Access } from "./cases.ts";
import { GROUPS, GUEST, IS_ROOT, OTHER, STRANGER, type User } from "./users.ts";

/** What decides who may use a file. */
export interface Rights {
  mode: number;
  uid: number;
  gid: number;
  /** Each as `name=hex`, ACLs too. */
  xattrs: string;
}

export const [READ, WRITE, SEARCH] = [4, 2, 1];

const ACL = "system.posix_acl_access";
const TAGS = { owner: 1, user: 2, group: 4, mask: 16, other: 32 };

const libc = Deno.dlopen("libc.so.6", {
  llistxattr: { parameters: ["buffer", "buffer", "usize"], result: "isize" },
  lgetxattr: {
    parameters: ["buffer", "buffer", "buffer", "usize"],
    result: "isize",
  },
  lsetxattr: {
    parameters: ["buffer", "buffer", "buffer", "usize", "i32"],
    result: "i32",
  },
}).symbols;

const cString = (text: string) => Buffer.from(`${text}\0`);
const scratch = Buffer.alloc(256);

/** An ACL as Linux stores it. The guest may read, and the group gets `group`. */
function encodeAcl(mode: number, group: number): Uint8Array<ArrayBuffer> {
  const rows = [
    [TAGS.owner | (mode >> 6 & 7) << 16, -1],
    [TAGS.user | (READ | SEARCH) << 16, GUEST],
    [TAGS.group | group << 16, -1],
    [TAGS.mask | (mode >> 3 & 7) << 16, -1],
    [TAGS.other | (mode & 7) << 16, -1],
  ];
  return new Uint8Array(Int32Array.of(2, ...rows.flat()).buffer);
}

export function setAccess(path: string, access: Access, user: User): void {
  const uid = access.owner ? STRANGER : user.uid;
  const gid = access.group ? GROUPS[access.group] : user.groups[0];
  if (IS_ROOT) Deno.chownSync(path, uid, gid);
  if (!access.mode) return;
  const mode = parseInt(access.mode, 8);
  if (access.attribute) {
    const [name, value] = ({
      "acl": [ACL, encodeAcl(mode, SEARCH)],
      // It gives new files the modes that the umask would.
      "default-acl": ["system.posix_acl_default", encodeAcl(0o755, 5)],
      "xattr": ["user.note", cString("kept")],
    } as const)[access.attribute];
    // Where a file or a disk cannot take it, the case goes on without.
    const size = BigInt(value.length);
    libc.lsetxattr(cString(path), cString(name), value, size, 0);
  }
  Deno.chmodSync(path, mode);
}

export function readRights(path: string, stat: Deno.FileInfo): Rights {
  const [file, room] = [cString(path), BigInt(scratch.length)];
  const length = Number(libc.llistxattr(file, scratch, room));
  const names = length > 0 ? scratch.toString("utf8", 0, length - 1) : "";
  const xattrs = names.split("\0").filter(Boolean).sort().map((name) => {
    const size = Number(libc.lgetxattr(file, cString(name), scratch, room));
    return `${name}=${scratch.toString("hex", 0, size)}`;
  }).join();
  return { mode: stat.mode! & 0o7777, uid: stat.uid!, gid: stat.gid!, xattrs };
}

/** The bits that the kernel grants a user. */
function granted({ mode, uid, gid, xattrs }: Rights, user: User): number {
  if (user.uid === 0) return 7;
  if (user.uid === uid) return mode >> 6 & 7;
  const hex = xattrs.match(`${ACL}=(\\w+)`)?.[1];
  const mask = mode >> 3 & 7;
  // Every ACL here has the rows of `encodeAcl`. Linux skips one with no mask.
  const acl = hex && mask ? Buffer.from(hex, "hex") : undefined;
  if (acl && user.uid === GUEST) return acl[14] & mask;
  return user.groups.includes(gid) ? (acl?.[22] ?? 7) & mask : mode & 7;
}

export function may(user: User, rights: Rights, bits: number): boolean {
  return (granted(rights, user) & bits) === bits;
}

const OUTSIDERS: User[] = [
  { uid: GUEST, groups: [] },
  ...[[], [0], [OTHER.groups[0]], [GROUPS.shared], [GROUPS.foreign]]
    .map((groups) => ({ uid: 4999, groups })),
];

/** Whether someone who owns neither may do more with the first. */
export function isMoreOpen(rights: Rights, than: Rights): boolean {
  return OUTSIDERS.some((user) => granted(rights, user) & ~granted(than, user));
}
