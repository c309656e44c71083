import { cannot, factsOf } from "../../codec/error.ts";
import { trimSlashes } from "../../codec/text.ts";
import type { TreeEntry, TreeOptions } from "../../io/fs/mod.ts";
import { walkTree } from "../../io/fs/pack/read_tree.ts";
import type { Visit, Visitor } from "../../io/fs/pack/visit.ts";
import { absolute } from "../../io/fs/system/paths.ts";
import { ignore } from "../../io/runtime/abort.ts";
import { errno } from "../../io/runtime/errors.ts";
import { probe } from "../../io/runtime/host.ts";
import type { TarError, TarMetadata } from "../../mod.ts";
import { wordsFor } from "../output/report.ts";
import { asLocalPath, type Operand } from "../parse/command.ts";
import { usage } from "../parse/flags.ts";
import { exclusionTest } from "../read/members.ts";
import type { Run } from "../run.ts";
import { chooser, outputTest } from "./choice.ts";
import { headerEditor } from "./header.ts";
import type { Removal } from "./removal.ts";
import * as system from "../../io/fs/system/calls.ts";

const VCS_IGNORES = [".cvsignore", ".bzrignore", ".hgignore", ".gitignore"];

/**
 * An entry that is about to be written, and the file on disk that it came from.
 */
export interface Packed {
  entry: TarMetadata;
  visit: Visit;
}

/**
 * Walks the paths on the command line, and yields their entries. `onEntry` is
 * called just before each entry is written.
 */
export async function treeOf(
  run: Run,
  removal: Removal | undefined,
  onEntry: (packed: Packed) => void,
  willRead?: Visitor["willRead"],
): Promise<AsyncIterable<TreeEntry>> {
  const { command, report, signal } = run;
  const { flags } = command;
  const operands = command.operands.map(rootOf).filter(({ path }) => path);
  if (operands.length < command.operands.length) {
    const why = 'Cannot pack "": a name cannot be empty';
    // An empty name usually comes from an unset shell variable. If all names
    // are empty, throw, so that an existing archive is not replaced by an empty
    // one.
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
  report.bar.onShow = async () => {
    const tree = walkTree(operands, { ...choice, onError: ignore }, {
      choose,
      keepsGit: true,
    });
    report.bar.total = await measure(tree).catch(() => undefined);
  };
  const edit = await headerEditor(command);
  const options = {
    ...choice,
    ...troubleHandlers(run, removal),
    sparse: "sparse" in flags,
    reproducible: "reproducible" in flags,
    xattrs: "xattrs" in flags,
    acls: "acls" in flags,
    map(entry: TarMetadata): TarMetadata {
      edit(entry);
      return entry;
    },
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
    willRead,
    taken: (entry, visit) => onEntry({ entry, visit }),
    keepsGit: true,
  });
}

/**
 * Returns the `onWarning` and `onError` callbacks for packing. As in GNU tar, a
 * file that changes or disappears while we pack causes exit status 1, not 2.
 */
function troubleHandlers(
  { command, report }: Run,
  removal: Removal | undefined,
): TreeOptions {
  let named: Set<string | undefined> | undefined;
  const hasVanished = (error: TarError): boolean => {
    named ??= new Set(
      command.operands.map(rootOf).map(({ path, cwd }) => absolute(path, cwd)),
    );
    return errno(error) === "ENOENT" && !named.has(error.path);
  };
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

/**
 * Converts an operand to a path for the library. Trailing spaces are dropped, unless a
 * file has exactly that name.
 */
function rootOf(
  { path: typed, cwd, recursive }: Operand,
): { path: string; cwd: string; recursive: boolean } {
  const local = asLocalPath(typed);
  const isExact = local === local.trimEnd() ||
    probe(() => system.lstat(absolute(local, cwd)));
  // As in GNU tar, `link/` is the symlink itself.
  return {
    path: trimSlashes(isExact ? local : local.trimEnd()),
    cwd,
    recursive,
  };
}

/** Sums the sizes of all entries to be packed, for the progress bar. */
async function measure(tree: AsyncIterable<TreeEntry>): Promise<number> {
  let total = 0;
  for await (const { size } of tree) total += size;
  return total;
}
