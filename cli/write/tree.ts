import {
  GNU_TREE_RULES,
  type TreeEntry,
  type TreeOptions,
} from "../../io/fs/pack/options.ts";
import { readTree } from "../../io/fs/pack/read_tree.ts";
import type { Visit } from "../../io/fs/pack/visit.ts";
import { absolute } from "../../io/fs/paths.ts";
import * as system from "../../io/fs/system.ts";
import type { TarError, TarMetadata } from "../../mod.ts";
import type { Command, Operand } from "../parse/command.ts";
import { usage } from "../parse/flags.ts";
import type { Run } from "../read/archive.ts";
import { exclusionTest } from "../read/members.ts";
import { chooser, outputTest } from "./choice.ts";
import { headerEditor } from "./header.ts";
import type { Removal } from "./removal.ts";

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
  const choice: TreeOptions = {
    followSymlinks: "dereference" in flags,
    allowUnsafePaths: "absolute-names" in flags,
    filter: isExcluded && ((_, typed) => !isExcluded(typed)),
    signal,
  };
  const isChosen = await chooser(command);
  const isOutput = outputTest(run);
  const rules = {
    oneFileSystem: "one-file-system" in flags,
    hardDereference: "hard-dereference" in flags,
    choose: isChosen,
  };
  report.bar.onShow = () =>
    measure(operands, { ...choice, [GNU_TREE_RULES]: rules } as TreeOptions)
      .then(
        (total) => report.bar.total = total,
        () => {},
      );
  const edit = await headerEditor(command);
  const options = {
    ...choice,
    ...troubleHandlers(run, removal),
    sparse: "sparse" in flags,
    reproducible: "reproducible" in flags,
    xattrs: "xattrs" in flags,
    acls: "acls" in flags,
    map: (entry: TarMetadata) => (edit(entry), entry),
    [GNU_TREE_RULES]: {
      ...rules,
      choose: (visit: Visit) => isChosen(visit) && !isOutput(visit),
      onEntry: (entry: TreeEntry, visit: Visit) => onEntry({ entry, visit }),
    },
  };
  if (report.showsEntries) {
    options.onProgress = ({ step }) => {
      report.bar.done += step;
      report.checkpoints?.advance(step);
    };
  }
  return readTree(operands, options);
}

/** As in GNU tar, a file that changed or vanished is a difference and not a failure. */
function troubleHandlers(
  { command, report }: Run,
  removal: Removal | undefined,
): TreeOptions {
  let named: Set<string | undefined> | undefined;
  const hasVanished = (error: TarError): boolean =>
    system.errno(error) === "ENOENT" &&
    !(named ??= namedPaths(command)).has(error.path);
  return {
    onWarning(warning) {
      if (warning.code === "changed") removal?.spare(warning.path);
      report.warn(warning);
    },
    onError(error) {
      removal?.spare(error.path);
      if (error.code === "size-mismatch") report.fail(error, 1);
      else if (hasVanished(error)) {
        const why = "it was removed before it was read";
        report.fail(system.ioError("pack", error.path!, why), 1);
      } else if ("ignore-failed-read" in command.flags) {
        const isPadded = error.message.includes("; zeros stand");
        report.fail(
          error.message + (isPadded ? "" : "; going on without it"),
          0,
        );
      } else report.fail(error);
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
async function measure(
  paths: Operand[],
  options: TreeOptions,
): Promise<number> {
  let total = 0;
  for await (
    const { size } of readTree(paths, { ...options, onError: () => {} })
  ) total += size;
  return total;
}
