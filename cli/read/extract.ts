import { parse, resolve } from "@std/path";
import { factsOf } from "../../codec/error.ts";
import { extractEntries } from "../../io/fs/extract/entries.ts";
import { policyOf, type Rules } from "../../io/fs/extract/policy.ts";
import type { ExtractOptions } from "../../io/fs/mod.ts";
import { isAcl } from "../../io/fs/system/acl.ts";
import { absolute } from "../../io/fs/system/paths.ts";
import { errno } from "../../io/runtime/errors.ts";
import type { TarMetadata } from "../../mod.ts";
import { isRoot } from "../host.ts";
import { Accounts } from "../owners.ts";
import type { Command } from "../parse/command.ts";
import { type FlagName, usage } from "../parse/flags.ts";
import type { Run } from "../run.ts";
import { withEntries } from "./archive.ts";
import { inEachDirectory } from "./directories.ts";
import { Members } from "./members.ts";
import * as system from "../../io/fs/system/calls.ts";

type Edit = (entry: TarMetadata) => TarMetadata;

/** What each flag says to do where a file is there already. */
const EXISTING: Partial<Record<FlagName, ExtractOptions["existing"]>> = {
  "keep-old-files": "refuse",
  "skip-old-files": "keep",
  "keep-newer-files": "keep-newer",
  "overwrite": "overwrite",
  "unlink-first": "overwrite",
};

/** `-x` */
export function unpack(run: Run): Promise<void> {
  return inEachDirectory(run, unpackInto);
}

async function unpackInto(run: Run): Promise<void> {
  const { command, report } = run;
  const { flags } = command;
  const members = await Members.of(run);
  const options = extractOptions(run);
  // Under -P, paths are made whole and extracted from the file system's root.
  const base = "absolute-names" in flags &&
    system.realpath(absolute(command.directory));
  const edits = [
    options.preserveOwners && !("numeric-owner" in flags) && ownersByName(),
    base && fromRoot(base),
    await attributeChoice(run),
  ].filter((edit) => typeof edit === "function");
  const counts = { taken: 0, nameless: 0 };
  const rules: Rules = {
    passage: base ? "rooted" : "inside",
    fence: "one-top-level" in flags
      ? (await import("./rename.ts")).topLevel(command)
      : undefined,
    followsFinalDot: true,
    keepsDirectorySymlinks: "keep-directory-symlink" in flags ||
      "dereference" in flags,
    keepsDirectoryMetadata: "no-overwrite-dir" in flags,
    triesSpecialFiles: true,
    select(stored) {
      if (!members.has(stored)) return "filtered";
      let entry = members.rename(stored);
      if (entry !== stored && !entry.path) {
        if (entry.type !== "directory") counts.nameless++;
        return "filtered";
      }
      counts.taken++;
      members.show(stored, entry);
      for (const edit of edits) entry = edit(entry);
      return entry;
    },
  };
  const directory = base ? parse(base).root : command.directory;
  const policy = policyOf(options, rules);
  await withEntries(
    run,
    (entries) => extractEntries(entries, directory, policy),
  );
  if (counts.taken === 0 && counts.nameless > 0) {
    report.once("Extracting nothing: no name has anything left after renaming");
  }
  members.reportMissing();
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
    onError(error) {
      // Only root may make a device, and in a container not even root.
      const isForbidden = errno(error) === "EPERM" &&
        factsOf(error).reason === "device";
      report.fail(error, isForbidden ? 0 : 2);
    },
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

/** An owner's name counts for more than the id, where this system has the name. */
function ownersByName(): Edit {
  const users = new Accounts("/etc/passwd");
  const groups = new Accounts("/etc/group");
  return (entry) => {
    const uid = users.ids.get(entry.uname) ?? entry.uid;
    const gid = groups.ids.get(entry.gname) ?? entry.gid;
    return uid === entry.uid && gid === entry.gid
      ? entry
      : { ...entry, uid, gid };
  };
}

function fromRoot(base: string): Edit {
  const place = (path: string): string => {
    // After a symlink, ".." is the parent of where that leads.
    const full = path.split(/(?<=^|\/)(?=\.\.(?:\/|$))/).reduce(
      (before, part, i) => resolve(i > 0 ? realIfFound(before) : before, part),
      base,
    );
    // "link/." is the directory, and must not take the link's place.
    const end = path.endsWith("/.") ? "/." : "";
    return full.slice(parse(full).root.length) + end;
  };
  return (entry) => ({
    ...entry,
    path: place(entry.path),
    linkPath: entry.type === "hardlink"
      ? place(entry.linkPath)
      : entry.linkPath,
  });
}

function realIfFound(path: string): string {
  system.quietly(() => path = system.realpath(path));
  return path;
}

async function attributeChoice(
  { command, report }: Run,
): Promise<Edit | undefined> {
  const { flags } = command;
  if (!("xattrs" in flags)) return undefined;
  const { keepXattrs, xattrTest } = await import("../attributes.ts");
  const isWanted = xattrTest(command);
  const isByDefault = !("xattrs-include" in flags);
  return (stored) => {
    if (!stored.xattrs) return stored;
    const entry = { ...stored };
    const isLost = keepXattrs(entry, isWanted).some((name) =>
      !name.startsWith("user.") && !("acls" in flags && isAcl(name))
    );
    if (isLost && isByDefault) {
      report.once(
        "Skipping the xattrs outside user.*, such as capabilities: add --xattrs-include='*' to apply them",
        "xattrs",
      );
    }
    return entry;
  };
}
