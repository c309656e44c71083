// The command's extra handling of xattrs and ACLs: filtering xattrs by pattern,
// replacing the ids in ACLs with names, and listing xattrs and ACLs.

import { ACLS } from "../io/fs/system/acl.ts";
import { excluder } from "../io/select/pattern.ts";
import type { TarMetadata } from "../mod.ts";
import { escape } from "./output/terminal.ts";
import type { Accounts } from "./owners.ts";
import type { Command } from "./parse/command.ts";

/**
 * Returns a predicate that selects xattrs by name. As in GNU tar, by default
 * `-c` stores all xattrs, and `-x` restores only `user.*`.
 */
export function xattrTest(
  { mode, values }: Command,
): (name: string) => boolean {
  const rules = { anchored: true, recursive: false };
  const isStoring = /create|append|update/.test(mode!);
  const isIncluded = excluder(
    values["xattrs-include"] ?? [isStoring ? "*" : "user.*"],
    rules,
  );
  const isExcluded = excluder(values["xattrs-exclude"] ?? [], rules);
  return (name) => isIncluded(name) && !isExcluded(name);
}

/** Removes an entry's attributes that fail the test, and returns their names. */
export function keepXattrs(
  entry: TarMetadata,
  test: (name: string) => boolean,
): string[] {
  const all = [...entry.xattrs ?? []];
  const kept = all.filter(([name]) => test(name));
  if (entry.xattrs) entry.xattrs = kept.length > 0 ? new Map(kept) : undefined;
  return all.map(([name]) => name).filter((name) => !test(name));
}

/** Replaces the user and group ids in an entry's ACLs with names. */
export function nameAclUsers(
  entry: TarMetadata,
  accounts: { user: Accounts; group: Accounts },
): void {
  for (const { keyword } of Object.values(ACLS)) {
    const named = entry.pax?.get(keyword)?.replace(
      /(?<=^(user|group):)\d+/gm,
      (id, kind: "user" | "group") => {
        const name = accounts[kind].names.get(Number(id)) ?? "";
        return /^[a-z_][\w.-]*$/i.test(name) ? name : id;
      },
    );
    if (named) entry.pax = new Map(entry.pax).set(keyword, named);
  }
}

/**
 * Formats xattrs and ACLs for `-tv`. `mark` returns the character printed after
 * the mode. `lines` returns the detail lines that `-vv` adds.
 */
export function describer(command: Command): {
  mark(entry: TarMetadata): string;
  lines(entry: TarMetadata): string[];
} {
  const isWanted = xattrTest(command);
  const xattrs = (entry: TarMetadata): string[] =>
    [...("xattrs" in command.flags && entry.xattrs) || []]
      .filter(([name]) => isWanted(name))
      .map(([name, { length }]) => `  x: ${length} ${escape(name)}`);
  const acls = ({ pax }: TarMetadata): string[] => {
    if (!("acls" in command.flags)) return [];
    const [access, inherited] = Object.values(ACLS)
      .map(({ keyword }) => pax?.get(keyword)?.match(/[^\n,]+/g) ?? []);
    const rules = [...access, ...inherited.map((rule) => `default:${rule}`)];
    return rules.length > 0 ? [`  a: ${escape(rules.join(","))}`] : [];
  };
  return {
    mark: (entry) => acls(entry)[0] ? "+" : xattrs(entry)[0] ? "*" : " ",
    lines: (entry) => [...acls(entry), ...xattrs(entry)],
  };
}
