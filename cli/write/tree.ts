import { cannot, factsOf } from "../../codec/error.ts";
import type { TreeEntry, TreeOptions } from "../../io/fs/mod.ts";
import { walkTree } from "../../io/fs/pack/read_tree.ts";
import type { Visit } from "../../io/fs/pack/visit.ts";
import { absolute } from "../../io/fs/system/paths.ts";
import { errno } from "../../io/runtime/errors.ts";
import type { TarError, TarMetadata } from "../../mod.ts";
import { wordsFor } from "../output/report.ts";
import type { Command, Operand } from "../parse/command.ts";
import { usage } from "../parse/flags.ts";
import { exclusionTest } from "../read/members.ts";
import type { Run } from "../run.ts";
import { chooser, outputTest } from "./choice.ts";
import { headerEditor } from "./header.ts";
import type { Removal } from "./removal.ts";
import * as system from "../../io/fs/system/calls.ts";

const VCS_IGNORES = [".cvsignore", ".bzrignore", ".hgignore", ".gitignore"];

/** An entry on its way to the archive, and where it was found. */
export interface Packed {
  entry: TreeEntry;
  visit: Visit;
}

/** The entries that the command line names. `onEntry` hears of each just before it goes. */
export async function treeOf(
  run: Run,
  removal: Removal | undefined,
  onEntry: (packed: Packed) => void,
): Promise<AsyncIterable<TreeEntry>> {
  const { command, report, signal } = run;
  const { flags } = command;
  const operands = command.operands.map(withoutSlip).filter(({ path }) => path);
  if (operands.length < command.operands.length) {
    const why = 'Cannot pack "": a name cannot be empty';
    // An unset variable must not replace an archive with an empty one.
    if (operands.length === 0) throw usage(why);
    report.fail(why);
  }
  const isExcluded = exclusionTest(command);
  const ignoreFiles = [
    ..."exclude-vcs-ignores" in flags ? VCS_IGNORES : [],
    ...command.values["exclude-ignore"] ?? [],
  ];
  const choice: TreeOptions = {
    followSymlinks: "dereference" in flags,
    hardLinks: "hard-dereference" in flags ? "copy" : "link",
    allowUnsafePaths: "absolute-names" in flags,
    ignoreFiles: ignoreFiles.length > 0 ? ignoreFiles : undefined,
    filter: isExcluded && ((_, typed) => !isExcluded(typed)),
    signal,
  };
  const choose = await chooser(command);
  const isOutput = outputTest(run);
  report.bar.onShow = () =>
    measure(
      walkTree(operands, { ...choice, onError() {} }, {
        choose,
        keepsGit: true,
      }),
    )
      .then((total) => report.bar.total = total, () => {});
  const edit = await headerEditor(command);
  const options = {
    ...choice,
    ...troubleHandlers(run, removal),
    sparse: "sparse" in flags,
    reproducible: "reproducible" in flags,
    xattrs: "xattrs" in flags,
    acls: "acls" in flags,
    map: (entry: TarMetadata) => (edit(entry), entry),
  };
  if (report.showsEntries) {
    options.onProgress = ({ step }) => {
      report.bar.done += step;
      report.checkpoints?.advance(step);
    };
  }
  return walkTree(operands, options, {
    choose(visit) {
      const verdict = choose(visit);
      return verdict !== "skip" && isOutput(visit) ? "skip" : verdict;
    },
    taken: (entry, visit) => onEntry({ entry, visit }),
    keepsGit: true,
  });
}

/** As in GNU tar, a file that changed or vanished is a difference and not a failure. */
function troubleHandlers(
  { command, report }: Run,
  removal: Removal | undefined,
): TreeOptions {
  let named: Set<string | undefined> | undefined;
  const hasVanished = (error: TarError): boolean =>
    errno(error) === "ENOENT" &&
    !(named ??= namedPaths(command)).has(error.path);
  return {
    onWarning(warning) {
      if (warning.code === "changed") removal?.spare(warning.path);
      report.warn(warning);
    },
    onError(error) {
      removal?.spare(error.path);
      const { reason } = factsOf(error);
      const isLenient = "ignore-failed-read" in command.flags;
      if (error.code === "size-mismatch") {
        report.fail(error, isLenient && reason === "shrank" ? 0 : 1, reason);
      } else if (hasVanished(error)) {
        const why = "it was removed before it was read";
        report.fail(cannot("pack", error.path!, why), 1, "removed");
      } else if (!isLenient) report.fail(error);
      else if (reason === "zero-filled") report.fail(error, 0);
      else report.fail(`${wordsFor(error)}; going on without it`, 0, "unread");
    },
  };
}

function namedPaths({ operands }: Command): Set<string> {
  return new Set(
    operands.map(withoutSlip).map(({ path, cwd }) =>
      absolute(path.replace(/(?<=.)\/+$/s, ""), cwd)
    ),
  );
}

/** Drops spaces from the end of a name, unless a file has just that name. */
function withoutSlip(operand: Operand): Operand {
  // The library would take this for a URL. On disk, "//" is "/".
  operand = { ...operand, path: operand.path.replace(/^file:\/+/, "file:/") };
  const path = operand.path.trimEnd();
  let isExact = path === operand.path;
  if (!isExact) {
    system.quietly(() =>
      isExact = !!system.lstat(absolute(operand.path, operand.cwd))
    );
  }
  return isExact ? operand : { ...operand, path };
}

/** The size of all that will be packed, for the progress bar. */
async function measure(tree: AsyncIterable<TreeEntry>): Promise<number> {
  let total = 0;
  for await (const { size } of tree) total += size;
  return total;
}
