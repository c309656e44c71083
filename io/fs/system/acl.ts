// Converts a POSIX ACL between the text that tars store and the bytes that Linux keeps
// in an extended attribute.

import { quote } from "../../../codec/error.ts";

/** The two ACLs of a file: the PAX record and the attribute of each. */
// deno-fmt-ignore
export const ACLS = {
  access:  { keyword: "SCHILY.acl.access",  xattr: "system.posix_acl_access" },
  default: { keyword: "SCHILY.acl.default", xattr: "system.posix_acl_default" },
} as const;

// deno-fmt-ignore
const TAGS = [
  { tag: 0x01, kind: "user",  isNamed: false },
  { tag: 0x02, kind: "user",  isNamed: true },
  { tag: 0x04, kind: "group", isNamed: false },
  { tag: 0x08, kind: "group", isNamed: true },
  { tag: 0x10, kind: "mask",  isNamed: false },
  { tag: 0x20, kind: "other", isNamed: false },
] as const;

// The binary format is a version number, followed by a tag, permission bits and
// an id for each rule.
const VERSION = 2;
const HEAD_SIZE = 4;
const RULE_SIZE = 8;
const NO_ID = 0xffffffff;

/** Finds the id of a user or group by its name. */
export type IdLookup = (
  kind: "user" | "group",
  name: string,
) => number | undefined;

/** Whether an extended attribute is an ACL. */
export function isAcl(name: string): boolean {
  return name === ACLS.access.xattr || name === ACLS.default.xattr;
}

/**
 * Converts an ACL from Linux's binary format to text. Users and groups are
 * written as numeric ids, like file owners.
 */
export function aclText(bytes: Uint8Array): string {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let text = "";
  for (let at = HEAD_SIZE; at < bytes.length; at += RULE_SIZE) {
    const { kind, isNamed } = TAGS.find(({ tag }) =>
      tag === view.getUint16(at, true)
    )!;
    const id = isNamed ? view.getUint32(at + 4, true) : "";
    const rights = [..."rwx"].map((letter, i) =>
      view.getUint16(at + 2, true) & (4 >> i) ? letter : "-"
    );
    text += `${kind}:${id}:${rights.join("")}\n`;
  }
  return text;
}

/**
 * Converts an ACL from text to Linux's binary format. GNU tar separates the
 * rules with newlines, and star and bsdtar with commas. Both are accepted.
 */
export function aclBytes(text: string, idOf: IdLookup): Uint8Array {
  const rules = text.replace(/#.*/g, "").split(/[\n,]/)
    .map((rule) => rule.trim()).filter(Boolean)
    .map((rule) => parseRule(rule, idOf))
    .sort((a, b) => a.tag - b.tag || a.id - b.id);
  const view = new DataView(
    new ArrayBuffer(HEAD_SIZE + rules.length * RULE_SIZE),
  );
  view.setUint32(0, VERSION, true);
  for (const [i, { tag, rights, id }] of rules.entries()) {
    const at = HEAD_SIZE + i * RULE_SIZE;
    view.setUint16(at, tag, true);
    view.setUint16(at + 2, rights, true);
    view.setUint32(at + 4, id, true);
  }
  return new Uint8Array(view.buffer);
}

function parseRule(
  rule: string,
  idOf: IdLookup,
): { tag: number; rights: number; id: number } {
  // star and bsdtar append the numeric id as a fourth field. We use it if this
  // system does not know the name.
  const [, word, name = "", letters, spareId] =
    /^([a-z]+):(?:([^:]*):)?([rwx-]{1,3})(?::(\d+))?$/.exec(rule) ?? [];
  const row = TAGS.find(({ kind, isNamed }) =>
    (word === kind || word === kind[0]) && isNamed === (name !== "")
  );
  if (!row) throw new Error(`${quote(rule)} is not a rule of an ACL`);
  const rights = [..."rwx"].reduce(
    (sum, letter, i) => letters.includes(letter) ? sum | (4 >> i) : sum,
    0,
  );
  if (!row.isNamed) return { tag: row.tag, rights, id: NO_ID };
  const id = Number(
    /^\d+$/.test(name) ? name : idOf(row.kind, name) ?? spareId,
  );
  if (id < NO_ID) return { tag: row.tag, rights, id };
  throw new Error(`this system has no ${row.kind} ${quote(name)}`);
}
