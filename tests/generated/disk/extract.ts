// Runs an extraction, and checks it against the model.

import { createHash } from "node:crypto";
import { openTar } from "../../../mod.ts";
import {
  compareTar,
  extract,
  extractEntries,
  type ExtractOptions,
  type ExtractReport,
  fileSource,
} from "../../../io/fs/mod.ts";
import { may, READ, SEARCH, setAccess, WRITE } from "./access.ts";
import type { Case, Extract } from "./cases.ts";
import { runCommand } from "./command.ts";
import { isLeftOut, predict, type Prediction } from "./extract_model.ts";
import { isIncomplete, type Member, normal, readMembers } from "./members.ts";
import { type Observation, observe, TEMPORARY } from "./observe.ts";
import { ARCHIVE, BOX, HOME, inSandbox, OUT, spell } from "./sandbox.ts";
import {
  compare,
  describe,
  type DiskNode,
  isBelow,
  snapshot,
  subtree,
  type Tree,
} from "./tree.ts";
import { SELF, type User } from "./users.ts";
import {
  checkOutcome,
  checkSame,
  checkSurroundings,
  Violation,
} from "./violation.ts";

/** What a caller can see of an extraction. Equal runs give equal results. */
export interface Extracted {
  tree: string[];
  /** The command gives no report and no events. */
  report?: ExtractReport;
  /** Progress, warnings and what `onError` heard, in their order. */
  events: string[];
  error?: string;
}

/** Runs a case of one extraction in a new sandbox, with any further options. */
export function runExtraction(
  given: Case & { steps: [Extract] },
  user: User = SELF,
  options: ExtractOptions = {},
): Promise<Extracted> {
  return inSandbox(given, user, async () => {
    const step = inEffect(given.steps[0], user);
    const run = new Run(step, options);
    const old = step.atomic && snapshot(BOX).get(OUT);
    const { error } = await observe(step, user, old, () => run.start());
    const plain = (text: string) =>
      text.replaceAll(BOX, "…").split(TEMPORARY).join(".tartan-…");
    return {
      tree: describe(subtree(snapshot(BOX), OUT)).map(plain),
      report: run.report,
      events: run.events.map(plain),
      error: error ? plain(String(error)) : undefined,
    };
  });
}

/** A step with just the options that will apply. */
function inEffect(step: Extract, user: User): Extract {
  const asRoot = user.uid === 0 || undefined;
  if (!step.command) {
    const isOpened = step.via === "openTar" || step.via === "with";
    return {
      ...step,
      preserveOwners: asRoot && step.preserveOwners,
      ...step.atomic === "replace" &&
        { existing: undefined, onError: undefined },
      ...isOpened && { integrity: undefined },
      ...step.via && step.spelling === "chdir" && { spelling: "relative" },
    };
  }
  return {
    ...step,
    onError: true,
    preserveModes: asRoot ?? step.preserveModes,
    preserveOwners: asRoot,
    atomic: undefined,
    without: undefined,
    via: undefined,
    integrity: undefined,
    hardLinks: undefined,
    spelling: step.spelling === "chdir" ? "relative" : step.spelling,
  };
}

const FLAGS = {
  "keep": "--skip-old-files",
  "keep-newer": "--keep-newer-files",
  "refuse": "--keep-old-files",
};

class Run {
  readonly events: string[] = [];
  report: ExtractReport | undefined;
  /** The first that `onError` heard of. */
  failure: Error | undefined;
  readonly #step: Extract;
  readonly #options: ExtractOptions;
  readonly #bytes = Deno.readFileSync(ARCHIVE);

  constructor(step: Extract, options: ExtractOptions = {}) {
    this.#step = step;
    this.#options = options;
  }

  async start(): Promise<void> {
    const { events } = this;
    const step = this.#step;
    const { existing, strip, atomic, fsync, hardLinks } = step;
    const { preserveModes, preserveOwners } = step;
    const file = step.spelling === "name/" ? ARCHIVE : spell(ARCHIVE, step);
    if (step.command) {
      return await runCommand([
        ...["-xf", file, "-C", spell(OUT, step)],
        existing && FLAGS[existing],
        strip && `--strip-components=${strip}`,
        preserveModes && "-p",
        fsync && "--fsync",
      ]);
    }
    const options: ExtractOptions = {
      ...choiceOf(step),
      ...{ existing, strip, atomic, fsync, preserveModes, preserveOwners },
      ...hardLinks && { hardLinks },
      onProgress: ({ type, entry, bytes, step }) =>
        events.push(`${type} ${entry.path} ${bytes} +${step}`),
      onWarning: ({ code, path }) => events.push(`warning ${code} ${path}`),
      onError: step.onError && ((error) => {
        this.failure ??= error;
        events.push(`error ${error.message}`);
      }),
      ...this.#options,
    };
    const out = spell(OUT, step);
    if (step.via === "openTar" || step.via === "with") {
      const archive = await openTar(fileSource(file));
      const same = [...archive].map((entry) => entry.with({ uname: "" }));
      this.report = await extractEntries(
        step.via === "with" ? same : archive,
        out,
        options,
      );
      return;
    }
    const hashed = step.integrity === "wrong" ? "other" : this.#bytes;
    const integrity = step.integrity &&
      `sha256:${createHash("sha256").update(hashed).digest("hex")}`;
    const source = step.via ? new Blob([this.#bytes]).stream() : file;
    this.report = await extract(source, out, { ...options, integrity });
  }
}

function choiceOf(step: Extract): ExtractOptions {
  if (!step.without) return {};
  const { name, by } = step.without;
  if (by === "filter") {
    return { filter: (_, stored) => !isLeftOut(stored, step) };
  }
  return by === "globs" ? { globs: [`!${name}`] } : { exclude: [`/${name}`] };
}

/** What should come of a step, unless the user's rights leave that open. */
function expect(
  step: Extract,
  user: User,
  disk: Tree<DiskNode>,
  members: Member[],
): Prediction | undefined {
  const [out, tree] = [disk.get(OUT), subtree(disk, OUT)];
  const isRefused =
    step.via !== "stream" && !may(user, disk.get(ARCHIVE)!, READ) ||
    step.integrity === "wrong" || (step.atomic === true && tree.size > 0) ||
    ((!out || step.atomic === "replace") && !may(user, disk.get(HOME)!, WRITE));
  if (isRefused) return { tree, fails: true };
  // In a sticky directory, only its owner may rename a directory away.
  const isPinned = disk.get(HOME)!.mode & 0o1000 &&
    ![0, out?.uid].includes(user.uid);
  if (
    step.atomic === "replace" && out &&
    (isPinned || step.refused === "rename" || step.spelling === "closed-parent")
  ) return undefined;
  if (
    out ? !may(user, out, READ | WRITE | SEARCH) : step.spelling === "symlink"
  ) {
    return undefined;
  }
  return predict(members, tree, step, user);
}

/** Runs a step in the current sandbox, and says how it ended. */
export async function checkExtract(
  given: Extract,
  user: User,
): Promise<string> {
  const step = inEffect(given, user);
  if (step.command && !snapshot(HOME).has("out")) makeDestination(user);
  const before = snapshot(BOX);
  if (!before.get(ARCHIVE)?.content) return "has no archive";
  if (isIncomplete(ARCHIVE)) return await checkRefused(step, user);
  const members = readMembers(ARCHIVE);
  if (!members) return "has no archive";
  const model = expect(step, user, before, members);
  const run = new Run(step);
  const old = step.atomic && before.get(OUT);
  const seen = await observe(step, user, old, () => run.start());
  const after = snapshot(BOX);
  const mayFail = model?.fails !== false;
  const change = { subject: OUT, before, after, mayFail };
  // An old tree that cannot be removed is left, with a warning.
  const isWarned = run.events.some((event) =>
    event.startsWith("warning skipped") && TEMPORARY.test(event)
  );
  checkSurroundings(step, { ...seen, isWarned }, change);
  const error = seen.error ?? run.failure;
  checkOutcome(step, { ...seen, error }, model?.fails);

  const tree = finished(after);
  checkWhole(step, tree, [...members, ...before.values()]);
  if (step.atomic && seen.error && !isPastCommit(seen, before, tree)) {
    checkSame(step, "fails, and is not undone", [finished(before), tree]);
    if (after.has(OUT) !== before.has(OUT) && !(seen.strike && mayFail)) {
      throw new Violation(step, "fails, and leaves the directory", error);
    }
  }
  if (step.integrity === "wrong" && !seen.strike) {
    checkSame(step, "uses what has the wrong digest", [before, after]);
  }
  if (error && seen.strike) return "fails by a fault";
  if (!model) return "is unspecified";
  if (seen.error && !step.command) {
    // With `onError`, only what concerns the whole job may end it.
    const isUndone = step.atomic && model.fails;
    if (!step.onError || run.events.length === 0 || isUndone) return "fails";
  }
  checkSame(step, "wrong tree", [finishedOf(model.tree), tree]);
  const mode = after.get(OUT)?.mode ?? 0;
  const isInherited = before.get(HOME)!.xattrs.includes("default");
  if (
    !before.has(OUT) && !error && !seen.strike && !isInherited &&
    (mode & 0o777) !== model.rootMode
  ) {
    throw new Violation(
      step,
      "gives a new destination the wrong mode",
      mode.toString(8),
    );
  }
  if (!error) await checkComparison(step, members);
  return error ? "goes on past a failure" : "succeeds";
}

/** An archive that is cut between two entries, or is the first of two, must not pass for a whole one. */
async function checkRefused(step: Extract, user: User): Promise<string> {
  const run = new Run(step);
  const seen = await observe(step, user, undefined, () => run.start());
  const isVouchedFor = step.integrity === "right" &&
    readMembers(ARCHIVE, { requireEndMarker: false });
  checkOutcome(step, seen, isVouchedFor ? undefined : true);
  return "is incomplete";
}

/** After a plain extraction, `compareTar` finds no difference in what a name holds. */
async function checkComparison(
  step: Extract,
  members: Member[],
): Promise<void> {
  const names = members.map(({ path }) => normal(path));
  const isPlain = !step.existing && !step.command && !step.hardLinks &&
    !step.refused && !step.without &&
    !step.strip && new Set(names).size === names.length;
  if (!isPlain) return;
  for await (const difference of compareTar(ARCHIVE, OUT)) {
    const isImplied = names.some((name) =>
      isBelow(normal(difference.path), name) ||
      isBelow(name, normal(difference.path))
    );
    if (/mode|owner|mtime/.test(difference.kind) || isImplied) continue;
    throw new Violation(step, "differs from its archive", difference);
  }
}

function makeDestination(user: User): void {
  Deno.mkdirSync(OUT);
  setAccess(OUT, {}, user);
}

function finishedOf(tree: Tree): Tree {
  return new Map([...tree].filter(([name]) => !TEMPORARY.test(name)));
}

/** The destination, less what a failed clean-up has left. */
function finished(disk: Tree): Tree {
  return finishedOf(subtree(disk, OUT));
}

/** Whatever went wrong, no file is there in part. */
function checkWhole(step: Extract, tree: Tree, known: { content: string }[]) {
  for (const [name, { type, content }] of tree) {
    if (type !== "file" || known.some((each) => each.content === content)) {
      continue;
    }
    throw new Violation(step, "leaves part of a file", { name, content });
  }
}

/** Whether a fault struck once the whole directory had appeared, as in a last sync. */
function isPastCommit(
  { strike }: Observation,
  before: Tree,
  tree: Tree,
): boolean {
  if (!strike?.disk.has(OUT)) return false;
  return (tree.size > 0 || !before.has(OUT)) &&
    !compare(finished(strike.disk), tree);
}
