// Runs a step as its user, with its fault, and watches the disk between calls.

import { isMoreOpen, readRights, type Rights } from "./access.ts";
import type { Step } from "./cases.ts";
import { ARCHIVE, BOX, HOME, OUT, ROOT } from "./sandbox.ts";
import { type Member, readMembers } from "./members.ts";
import { listening, systemError } from "./system_calls.ts";
import { type DiskNode, snapshot, type Tree } from "./tree.ts";
import { asUser, IS_ROOT, peek, type User } from "./users.ts";

/** A fault that has struck, and the disk at that moment. */
export interface Strike {
  call: string;
  disk: Tree<DiskNode>;
  members: Member[] | undefined;
}

export interface Observation {
  /** What the step rejected with. */
  error?: unknown;
  strike?: Strike;
  /** The rights of a temporary that was more open than what it replaces. */
  exposed?: Rights;
  /** In an edit, each readable archive that a kill before a write would have left. */
  midway: Member[][];
}

export const READING = /^(open|close|seek|read|realpath|[fl]?stat)/i;
export const TEMPORARY = /\.tartan-[\w-]+/;

/** `replaced` has the rights of what the step may put a successor in place of. */
export async function observe(
  step: Step,
  user: User,
  replaced: Rights | undefined,
  action: () => Promise<unknown>,
): Promise<Observation> {
  const seen: Observation = { midway: [] };
  const { fault, refused, spelling } = step;
  let count = 0;
  // An earlier step may have failed to remove an old tree, which has its own rights.
  const leftOver = new Set(
    Array.from(Deno.readDirSync(`${BOX}/${HOME}`), ({ name }) => name),
  );
  const onCall = (call: string, args: unknown[]): void => {
    if (replaced) seen.exposed ??= peek(() => findExposed(replaced, leftOver));
    if (step.op !== "extract" && !READING.test(call)) {
      const members = peek(() => readMembers(`${BOX}/${ARCHIVE}`));
      if (members) seen.midway.push(members);
    }
    if (call === refused && call === "link") throw systemError("EPERM");
    if (
      call === refused && replaced &&
      args.some((path) => isSubject(String(path)))
    ) {
      throw systemError("EBUSY");
    }
    if (!fault || fault.among === "writes" && READING.test(call)) return;
    if (count++ !== fault.at) return;
    seen.strike = peek(() => ({
      call,
      disk: snapshot(BOX),
      members: readMembers(`${BOX}/${ARCHIVE}`, {
        requireEndMarker: false,
        ignoreZeros: false,
      }),
    }));
    throw systemError(fault.code);
  };
  if (spelling === "closed-parent" && IS_ROOT) Deno.chmodSync(ROOT, 0o700);
  await asUser(user, () =>
    listening(onCall, () => {
      const running = action();
      if (spelling === "chdir") Deno.chdir(ROOT);
      return running;
    }).catch((error) => seen.error = error));
  Deno.chdir(BOX);
  Deno.chmodSync(ROOT, 0o755);
  return seen;
}

function isSubject(path: string): boolean {
  const name = path.replace(/\/$/, "").split("/").at(-1);
  return [ARCHIVE, OUT].includes(`${HOME}/${name}`);
}

function findExposed(
  replaced: Rights,
  leftOver: Set<string>,
): Rights | undefined {
  for (const { name, isFile } of Deno.readDirSync(`${BOX}/${HOME}`)) {
    if (!TEMPORARY.test(name) || leftOver.has(name)) continue;
    const path = `${BOX}/${HOME}/${name}`;
    const rights = readRights(path, Deno.lstatSync(path));
    if (!isMoreOpen(rights, replaced)) continue;
    // Whoever opens an empty file can read it later. With a directory, nobody can.
    if (isFile || [...Deno.readDirSync(path)].length > 0) return rights;
  }
}
