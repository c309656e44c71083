// Keeps hard links valid when members are deleted. Each remaining link has one
// of three outcomes:
//
// - Its target also remains, so the link is copied unchanged.
// - Another name in the new archive has the same file, so the link is changed
//   to point to that name.
// - No name has the file, so the link takes over: it becomes a file with the
//   target's content, mode and owner.
//
// A link may appear before its file. If such a link takes over the content, the
// later file becomes a link.

import type { LinkModel } from "../../links/link_model.ts";
import { Placements } from "../../links/placements.ts";
import type { MemberMap } from "./member_map.ts";

/**
 * How a member is rewritten. All the numbers are member numbers.
 * - "link": as a hard link to `holder`, with the header fields of `like`.
 * - "take-over": as a file, with the header fields and the content of `file`.
 */
export type Repair =
  | { kind: "link"; like: number; holder: number }
  | { kind: "take-over"; file: number };

/** Returns the repair for each member that needs one. */
export function planRepairs(map: MemberMap): Map<number, Repair> {
  const { model } = map;
  const repairs = new Map<number, Repair>();
  const orphaned = new Set<number>();
  for (let member = 0; member < model.length; member++) {
    const [target, file] = [model.targetOf(member), model.fileOf(member)];
    if (file === undefined || target === undefined) continue;
    // A link to a directory is invalid, and has no content to keep.
    if (map.isDirectory(file)) continue;
    if (map.goes(target) && !map.goes(member)) orphaned.add(file);
  }
  if (orphaned.size === 0) return repairs;

  const holders = new Holders(model);
  for (let member = 0; member < model.length; member++) {
    if (map.goes(member)) continue;
    const file = model.fileOf(member);
    if (file === undefined || !orphaned.has(file)) {
      holders.noteOther(member);
      continue;
    }
    const holder = holders.of(file);
    const target = model.targetOf(member);
    if (member === file) {
      if (holder !== undefined) {
        repairs.set(member, { kind: "link", like: holder, holder });
      }
    } else if (map.goes(target!)) {
      repairs.set(
        member,
        holder === undefined
          ? { kind: "take-over", file }
          : { kind: "link", like: member, holder },
      );
    }
    // A link that appears before its target has no content yet, so other links
    // must not point to it.
    if (member === file || repairs.has(member) || holders.hasHeld(target!)) {
      holders.add(member, file);
    } else holders.noteOther(member);
  }
  return repairs;
}

/**
 * Tracks which members of the new archive hold each file's content. A member stops
 * counting once a later member takes its name.
 */
class Holders {
  readonly #model: LinkModel;
  readonly #written: Placements;
  readonly #byFile = new Map<number, number[]>();
  readonly #all = new Set<number>();

  constructor(model: LinkModel) {
    this.#model = model;
    this.#written = new Placements(model);
  }

  add(member: number, file: number): void {
    this.noteOther(member);
    this.#all.add(member);
    const others = this.#byFile.get(file);
    if (others) others.push(member);
    else this.#byFile.set(file, [member]);
  }

  /**
   * Records that a member now occupies its name, without recording it as a
   * holder of any file's content.
   */
  noteOther(member: number): void {
    this.#written.place(this.#model.nameOf(member), member);
  }

  hasHeld(member: number): boolean {
    return this.#all.has(member);
  }

  /**
   * Returns the first member that holds this file's content, and whose name no
   * later member has taken.
   */
  of(file: number): number | undefined {
    const members = this.#byFile.get(file) ?? [];
    while (
      members.length > 0 &&
      this.#written.entryAt(this.#model.nameOf(members[0])) !== members[0]
    ) {
      members.shift();
    }
    return members[0];
  }
}
