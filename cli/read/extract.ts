import { parse } from "@std/path";
import { factsOf } from "../../codec/error.ts";
import { supplyArchive } from "../../io/fs/extract/archive_supply.ts";
import { extractTo } from "../../io/fs/extract/extraction.ts";
import { policyOf } from "../../io/fs/extract/policy.ts";
import type { ExtractOptions } from "../../io/fs/mod.ts";
import { absolute } from "../../io/fs/system/paths.ts";
import { isRoot } from "../host.ts";
import type { Command } from "../parse/command.ts";
import { type FlagName, usage } from "../parse/flags.ts";
import { type Run, usesIndex } from "../run.ts";
import { MemberChooser } from "./chooser.ts";
import { inEachDirectory } from "./directories.ts";
import { withInput } from "./input.ts";
import * as system from "../../io/fs/system/calls.ts";

/** The value of `existing` for each flag. */
const EXISTING: Partial<Record<FlagName, ExtractOptions["existing"]>> = {
  "keep-old-files": "refuse",
  "skip-old-files": "keep",
  "keep-newer-files": "keep-newer",
  "overwrite": "overwrite",
  "unlink-first": "overwrite",
};

/**
 * The flags that can map several members to the same path. With any of them,
 * the last such member wins, as in GNU tar.
 */
const RENAMING: FlagName[] = [
  "strip-components",
  "transform",
  "absolute-names",
];

/** `-x` */
export function unpack(run: Run): Promise<void> {
  return inEachDirectory(run, unpackInto);
}

async function unpackInto(run: Run): Promise<void> {
  const { command } = run;
  const { flags } = command;
  const options = extractOptions(run);
  // Under -P, paths are made absolute and extracted from the file system's root.
  const base = "absolute-names" in flags
    ? system.realpath(absolute(command.directory))
    : undefined;
  const directory = base ? parse(base).root : command.directory;
  const policy = policyOf(options, {
    chooser: await MemberChooser.of(run, base, Boolean(options.preserveOwners)),
    passage: base ? "rooted" : "inside",
    fence: "one-top-level" in flags
      ? (await import("./rename.ts")).topLevel(command)
      : undefined,
    followsFinalDot: true,
    keepsDirectorySymlinks: "keep-directory-symlink" in flags ||
      "dereference" in flags,
    keepsDirectoryMetadata: "no-overwrite-dir" in flags,
    triesSpecialFiles: true,
    mergesRenamed: RENAMING.some((name) => name in flags),
    keepsOwnFiles: true,
  });
  if (usesIndex(command)) {
    const { extractInputs } = await import("../../io/fs/extract/extract.ts");
    const { openIndexed } = await import("./indexed.ts");
    await extractInputs(await openIndexed(run), directory, () => policy);
  } else {
    await withInput(
      run,
      (input, reading) =>
        extractTo(
          directory,
          policy,
          (demand) => supplyArchive(input, reading, demand),
        ),
    );
  }
}

function extractOptions({ command, report, signal }: Run): ExtractOptions {
  const { flags } = command;
  const { checkpoints } = report;
  const asRoot = isRoot();
  return {
    existing: existingOf(command),
    outsideLinks: "keep",
    throughLinks: "absolute-names" in flags,
    preserveModes: "preserve-permissions" in flags ||
      (asRoot && !("no-same-permissions" in flags)),
    preserveOwners: "same-owner" in flags ||
      (asRoot && !("no-same-owner" in flags)),
    preserveTimes: !("touch" in flags),
    xattrs: "xattrs" in flags,
    acls: "acls" in flags,
    fsync: "fsync" in flags,
    onProgress: checkpoints && (({ step }) => checkpoints.advance(step)),
    onWarning(warning) {
      const { remedy } = factsOf(warning);
      const isDeclined = (remedy === "xattrs" || remedy === "acls") &&
        `no-${remedy}` in flags;
      if (!isDeclined) report.warn(warning);
    },
    onError: (error) => report.fail(error),
    signal,
  };
}

function existingOf({ flags }: Command): ExtractOptions["existing"] {
  const given = (Object.keys(EXISTING) as FlagName[]).filter((name) =>
    name in flags
  );
  const [first] = given;
  const other = given.find((name) => EXISTING[name] !== EXISTING[first]);
  // -k with --skip-old-files is allowed: both keep the file, and -k also
  // reports it.
  if (!other || given.join() === "keep-old-files,skip-old-files") {
    return EXISTING[first];
  }
  throw usage(`--${first} and --${other} contradict each other; give one`);
}
