// Keeps hard links right while members are deleted. A link that stays has one of
// three outcomes:
//
// - Its target stays too, so it keeps its bytes.
// - Another name in the new archive has its file, so it is given that name.
// - No name has its file, so it takes over the content, the mode and the owner.
//
// A link may come before its file. If it takes that over, the file becomes a link.

import type { LinkModel } from "../../links/link_model.ts";
import { Placements } from "../../links/placements.ts";

/** How a member is rewritten. Members are identified by their numbers. */
export type Repair =
  | { kind: "link"; like: number; holder: number }
  | { kind: "take-over"; file: number };

/** The repair of each member that needs one. */
export function planRepairs(
  model: LinkModel,
  goes: (member: number) => boolean,
): Map<number, Repair> {
  const repairs = new Map<number, Repair>();
  const orphaned = new Set<number>();
  for (let member = 0; member < model.length; member++) {
    const [target, file] = [model.targetOf(member), model.fileOf(member)];
    if (
      file !== undefined && target !== undefined && goes(target) &&
      !goes(member)
    ) orphaned.add(file);
  }
  if (orphaned.size === 0) return repairs;

  const holders = new Holders(model);
  for (let member = 0; member < model.length; member++) {
    if (goes(member)) continue;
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
    } else if (goes(target!)) {
      repairs.set(
        member,
        holder === undefined
          ? { kind: "take-over", file }
          : { kind: "link", like: member, holder },
      );
    }
    // A link whose target has not come yet cannot hold the file for other links.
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

  /** Notes a member that takes a name, and holds no file that is tracked. */
  noteOther(member: number): void {
    this.#written.place(this.#model.nameOf(member), member);
  }

  hasHeld(member: number): boolean {
    return this.#all.has(member);
  }

  /** The first member that has a file now. */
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
