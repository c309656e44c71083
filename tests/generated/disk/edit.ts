// Runs a save, an append, an update or a delete, and checks it against the model.

import { createHash } from "node:crypto";
import * as disk from "../../../io/fs/mod.ts";
import { buildTar, readTar, type TarInputs } from "../../../mod.ts";
import { may, READ, WRITE } from "./access.ts";
import type { Delete, Entry, Write } from "./cases.ts";
import { runCommand } from "./command.ts";
import { standsFor, storedTree, updated } from "./edit_model.ts";
import {
  inputOf,
  isIncomplete,
  type Member,
  memberOf,
  normal,
  packed,
  readMembers,
} from "./members.ts";
import { type Observation, observe, READING } from "./observe.ts";
import { ARCHIVE, BOX, HOME, plantSource, SOURCE, spell } from "./sandbox.ts";
import {
  compare,
  type DiskNode,
  isBelow,
  snapshot,
  type Tree,
} from "./tree.ts";
import type { User } from "./users.ts";
import {
  type Change,
  checkOutcome,
  checkSame,
  checkSurroundings,
  Violation,
} from "./violation.ts";

/** An edit that is ready to run. */
interface Plan {
  /** What the archive should stand for afterwards. */
  tree: Tree;
  mayRefuse?: boolean;
  mustRefuse?: boolean;
  start(): Promise<unknown>;
}

const EDITS = {
  save: { flag: "-cf", call: disk.saveTar },
  append: { flag: "-rf", call: disk.appendTar },
  update: { flag: "-uf", call: disk.updateTar },
};

/** What the current step's save has said of its file. */
let lastDigest: string | undefined;

function planWrite(
  step: Write,
  old: Member[],
  entries: Entry[],
  user: User,
): Plan {
  const { flag } = EDITS[step.op];
  const call = step.op === "save" && step.digest
    ? saveWithDigest
    : EDITS[step.op].call;
  const file = spell(ARCHIVE, step);
  let inputs = entries.map((entry) => memberOf(entry, user));
  let hasDropped = false;
  let mustRefuse = false;
  let start = (): Promise<unknown> => {
    const array = inputs.map(inputOf);
    return call(file, step.from ? readTar(buildTar(array)) : array);
  };
  if (step.command || step.from === "readTree" || step.from === "pack") {
    plantSource(entries, user);
    const source = snapshot(SOURCE);
    const top = [...source.keys()].filter((name) => !name.includes("/"));
    const paths = !step.named || top.length === 0
      ? ["."]
      : top.concat(step.named === "twice" ? top : []);
    const dropped = step.command || step.from === "pack" ? [] : step.dropped;
    for (const name of dropped ?? []) {
      hasDropped = source.delete(normal(name)) || hasDropped;
    }
    if (!step.command && step.from === "pack") {
      for (const name of source.keys()) {
        if (isExcluded(name, step)) source.delete(name);
      }
      mustRefuse = paths.every((path) => isExcluded(path, step));
    }
    inputs = packed(source, step.hardLinks === "copy");
    if (step.hardLinks && step.named === "twice") {
      inputs.push(...packed(source, true));
    }
    start = () =>
      !step.command ? call(file, treeOf(step, paths)) : runCommand([
        ...[flag, file, "-C", spell(SOURCE, step)],
        step.blocking && `-b${step.blocking}`,
        step.hardLinks && "--hard-dereference",
        ...paths,
      ]);
  }
  if (step.op === "update") {
    return { ...updated(old, inputs, hasDropped), mustRefuse, start };
  }
  const members = step.op === "save" ? inputs : [...old, ...inputs];
  const tree = standsFor(members, undefined, step.named === "twice");
  return { tree, mustRefuse, start };
}

function isExcluded(path: string, { dropped = [] }: Write): boolean {
  return dropped.map(normal).some((name) =>
    path === name || isBelow(path, name)
  );
}

async function saveWithDigest(file: string, entries: TarInputs): Promise<void> {
  lastDigest = (await disk.saveTar(file, entries, { digest: "sha256" })).digest;
}

function treeOf(step: Write, paths: string[]): TarInputs {
  const { hardLinks, dropped, renamed, spelling } = step;
  const cwd = spell(SOURCE, spelling === "chdir" ? {} : step);
  const options = { cwd, ...hardLinks && { hardLinks } };
  if (step.from === "pack") {
    const exclude = dropped?.map((name) => `./${name}`);
    return readTar(disk.pack(paths, { ...options, exclude }));
  }
  if (!dropped && !renamed) return disk.readTree(paths, options);
  const roots = renamed
    ? paths.map((path) => ({ path, prefix: "moved" }))
    : paths;
  return (async function* () {
    for await (const entry of disk.readTree(roots, options)) {
      const path = entry.path.replace(/^moved/, ".");
      if (dropped?.map(normal).includes(normal(path))) continue;
      yield renamed ? entry.with({ path }) : entry;
    }
  })();
}

function planDelete(step: Delete, old: Member[]): Plan | undefined {
  const file = spell(ARCHIVE, step);
  const picks = step.picks.map((pick) => pick % old.length)
    .filter((at) => old[at] && normal(old[at].path));
  if (picks.length === 0) return undefined;
  if (step.by === "/" && !step.command) {
    const start = () => disk.deleteFromTar(file, ["/"]);
    return { tree: standsFor(old), mayRefuse: true, start };
  }
  if (step.by && !step.command) {
    let at = 0;
    return {
      tree: standsFor(old, (at) => !picks.includes(at)),
      start: () => disk.deleteFromTar(file, () => picks.includes(at++)),
    };
  }
  const names = [...new Set(picks.map((at) => normal(old[at].path)))];
  const goes = (path: string) =>
    names.some((name) => path === name || isBelow(path, name));
  // The command tells "./a" from "a", as GNU tar does.
  const stored = old.map(({ path }) => path).filter((path) =>
    goes(normal(path))
  );
  return {
    tree: standsFor(old, (at) => !goes(normal(old[at].path))),
    start: () =>
      step.command
        ? runCommand(["--delete", "-f", file, ...new Set(stored)])
        : disk.deleteFromTar(file, names),
  };
}

/** Runs a step in the current sandbox, and says how it ended. */
export async function checkEdit(
  step: Write | Delete,
  user: User,
  first: Entry[],
): Promise<string> {
  if (step.command && step.spelling === "chdir") {
    step = { ...step, spelling: "relative" };
  }
  lastDigest = undefined;
  const old = readMembers(ARCHIVE, {
    requireEndMarker: false,
    ignoreZeros: false,
  });
  const plan = step.op === "delete" ? planDelete(step, old ?? []) : planWrite(
    step,
    old ?? [],
    [...step.again ? first : [], ...step.entries],
    user,
  );
  if (!plan) return "has no archive";
  const before = snapshot(BOX);
  const file = before.get(ARCHIVE);
  if (file && !old) return "has no archive";
  const wasIncomplete = file && isIncomplete(ARCHIVE);
  if (wasIncomplete && step.op !== "save") {
    checkOutcome(step, await observe(step, user, file, plan.start), true);
    checkSame(step, "changes an incomplete archive", [
      new Map([[ARCHIVE, file]]),
      new Map([[ARCHIVE, snapshot(BOX).get(ARCHIVE)!]]),
    ]);
    return "is incomplete";
  }
  const isRefused = plan.mustRefuse || step.spelling === "name/" ||
    !may(user, file ?? before.get(HOME)!, file ? READ | WRITE : WRITE);
  const fails = isRefused || (plan.mayRefuse ? undefined : false);
  using held = file?.content === "" ? Deno.openSync(ARCHIVE) : undefined;
  const seen = await observe(step, user, file, plan.start);
  const after = snapshot(BOX);
  const change = { subject: ARCHIVE, before, after, mayFail: fails !== false };
  checkOutcome(step, seen, fails);
  checkSurroundings(step, seen, change);
  if (held && held.statSync().size !== Deno.statSync(ARCHIVE).size) {
    throw new Violation(step, "replaces an empty file that is held open");
  }
  const now = readMembers(
    ARCHIVE,
    seen.error ? { requireEndMarker: false, ignoreZeros: false } : {},
  );
  checkMidway(step, seen, [old ?? [], now]);
  if (seen.error) {
    if (!isExcused(step, seen, change, { old, now, tree: plan.tree })) {
      const detail = [seen.strike?.call, String(seen.error)];
      throw new Violation(step, "fails, and changes the archive", detail);
    }
    return seen.strike ? "fails by a fault" : "fails";
  }
  if (!now) throw new Violation(step, "damages the archive");
  checkSame(step, "wrong archive", [plan.tree, storedTree(now)]);
  const bytes = Deno.readFileSync(ARCHIVE);
  if (
    lastDigest &&
    lastDigest !== `sha256:${createHash("sha256").update(bytes).digest("hex")}`
  ) {
    throw new Violation(step, "gives the wrong digest");
  }
  if (
    bytes.length % 10240 > 0 && bytes.at(-1) === 0 &&
    after.get(ARCHIVE)!.content !== file?.content
  ) {
    throw new Violation(step, "leaves a short last record", bytes.length);
  }
  return "succeeds";
}

/** Whenever an edit of a whole archive is killed, the archive is the old one, the new one, or unreadable. */
function checkMidway(
  step: Write | Delete,
  { midway, error }: Observation,
  ends: (Member[] | undefined)[],
): void {
  // A failure may undo a commit, so the new archive is then unknown.
  if (error) return;
  const whole = ends.map((members) => JSON.stringify(members));
  const mixed = midway.find((members) =>
    !whole.includes(JSON.stringify(members))
  );
  if (mixed) throw new Violation(step, "can be read half done", mixed);
}

/** Whether a failed edit has left the archive as it may. */
function isExcused(
  step: Write | Delete,
  { strike }: Observation,
  { before, after, mayFail }: Change,
  { old, now, tree }: { old?: Member[]; now?: Member[]; tree: Tree },
): boolean {
  const isOld = (members?: Member[]) =>
    JSON.stringify(members) === JSON.stringify(old);
  if (isOld(now) && before.has(ARCHIVE) === after.has(ARCHIVE)) return true;
  if (!strike) return false;
  // Until its new file is locked and seen to be empty, it may be another edit's.
  const isUnclaimed = /^f?stat$/.test(strike.call) &&
    !strike.disk.get(ARCHIVE)?.content;
  if ((mayFail || isUnclaimed) && !old && now?.length === 0) return true;
  // The command reports a file that it cannot read, and stores the rest.
  const isPacking = step.command && step.op !== "delete";
  if (now && isPacking && READING.test(strike.call)) return true;
  if (isOld(strike.members)) return false;
  // What is committed stays, as when the last sync fails.
  if (now && !compare(tree, storedTree(now))) return true;
  // The successor was being copied into the old file.
  const inode = (disk: Tree<DiskNode>) => disk.get(ARCHIVE)?.ino;
  const isAppend = step.op === "append" || step.op === "update";
  const { content = "" } = before.get(ARCHIVE) ?? {};
  return inode(before) === inode(after) &&
    !(isAppend && content !== "" && !content.includes("signature"));
}
