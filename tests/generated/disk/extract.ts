// Runs an extraction, and checks it against the model.

import {
  extract,
  type ExtractOptions,
  type ExtractReport,
} from "../../../io/fs/mod.ts";
import { may, READ, SEARCH, setAccess, WRITE } from "./access.ts";
import type { Case, Extract } from "./cases.ts";
import { runCommand } from "./command.ts";
import { predict, type Prediction } from "./extract_model.ts";
import { type Member, readMembers } from "./members.ts";
import { type Observation, observe, TEMPORARY } from "./observe.ts";
import { ARCHIVE, BOX, HOME, inSandbox, OUT, spell } from "./sandbox.ts";
import {
  compare,
  describe,
  type DiskNode,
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
    return { ...step, preserveOwners: asRoot && step.preserveOwners };
  }
  return {
    ...step,
    onError: true,
    preserveModes: asRoot ?? step.preserveModes,
    preserveOwners: asRoot,
    atomic: undefined,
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
    this.report = await extract(file, spell(OUT, step), {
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
    });
  }
}

/** What should come of a step, unless the user's rights leave that open. */
function expect(
  step: Extract,
  user: User,
  disk: Tree<DiskNode>,
  members: Member[],
): Prediction | undefined {
  const [out, tree] = [disk.get(OUT), subtree(disk, OUT)];
  const isRefused = !may(user, disk.get(ARCHIVE)!, READ) ||
    (step.atomic && tree.size > 0) ||
    (!out && !may(user, disk.get(HOME)!, WRITE));
  if (isRefused) return { tree, fails: true };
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
  const members = readMembers(ARCHIVE);
  if (!members || !before.get(ARCHIVE)!.content) return "has no archive";
  const model = expect(step, user, before, members);
  const run = new Run(step);
  const old = step.atomic && before.get(OUT);
  const seen = await observe(step, user, old, () => run.start());
  const after = snapshot(BOX);
  const mayFail = model?.fails !== false;
  const change = { subject: OUT, before, after, mayFail };
  checkSurroundings(step, seen, change);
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
  if (error && seen.strike) return "fails by a fault";
  if (!model) return "is unspecified";
  if (seen.error && !step.command) {
    // With `onError`, only what concerns the whole job may end it.
    if (!step.onError || run.events.length === 0) return "fails";
  }
  checkSame(step, "wrong tree", [finishedOf(model.tree), tree]);
  return error ? "goes on past a failure" : "succeeds";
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
