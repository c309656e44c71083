// Chooses the members that `-x` extracts, and changes their headers as the flags say.

import { parse, resolve } from "@std/path";
import type { TarMetadata } from "../../codec/header.ts";
import { isAcl } from "../../io/fs/system/acl.ts";
import { probe } from "../../io/runtime/host.ts";
import type { Choice, Chooser } from "../../io/select/selection.ts";
import { Accounts } from "../owners.ts";
import type { Run } from "../run.ts";
import { Members } from "./members.ts";
import * as system from "../../io/fs/system/calls.ts";

type Edit = (entry: TarMetadata) => TarMetadata;

/** The command's counterpart of the library's `Selection`. */
export class MemberChooser implements Chooser {
  readonly #run: Run;
  readonly #members: Members;
  readonly #edits: Edit[];
  #hasTaken = false;
  /** Whether renaming has made some file's name empty. */
  #hasNameless = false;

  /**
   * Creates the chooser. `base` is the real path of the destination directory.
   * It is set only with `-P`.
   */
  static async of(
    run: Run,
    base: string | undefined,
    setsOwners: boolean,
  ): Promise<MemberChooser> {
    const edits = [
      setsOwners && !("numeric-owner" in run.command.flags) && ownersByName(),
      base && fromRoot(base),
      await attributeChoice(run),
    ].filter((edit) => typeof edit === "function");
    return new MemberChooser(run, await Members.of(run), edits);
  }

  private constructor(run: Run, members: Members, edits: Edit[]) {
    this.#run = run;
    this.#members = members;
    this.#edits = edits;
  }

  choose(stored: TarMetadata): Choice | undefined {
    if (!this.#members.has(stored)) return undefined;
    const renamed = this.#members.rename(stored);
    if (renamed !== stored && !renamed.path) {
      this.#hasNameless ||= renamed.type !== "directory";
      return undefined;
    }
    this.#hasTaken = true;
    this.#members.show(stored, renamed);
    // `--transform` may rename a hard link's target differently from the entry
    // that it refers to, so the new `linkPath` is used as the final path.
    return {
      header: this.#edited(renamed),
      isRedirected: "transform" in this.#run.command.flags,
    };
  }

  asFile(file: TarMetadata, _: TarMetadata, link: TarMetadata): TarMetadata {
    return { ...this.#edited(this.#members.rename(file)), path: link.path };
  }

  /**
   * Always returns `undefined`. As in GNU tar, a directory entry that is not
   * selected does not affect the mode of a directory created for other entries.
   */
  impliedPath(): undefined {}

  finish(): void {
    if (this.#hasNameless && !this.#hasTaken) {
      this.#run.report.once(
        "Extracting nothing: no name has anything left after renaming",
      );
    }
    this.#members.reportMissing();
  }

  #edited(header: TarMetadata): TarMetadata {
    return this.#edits.reduce((entry, edit) => edit(entry), header);
  }
}

/** Restores owners by name if this system has the name, and otherwise by id. */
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
    // Resolve symlinks before each "..", because "link/.." is the parent of the
    // link's target.
    const full = path.split(/(?<=^|\/)(?=\.\.(?:\/|$))/).reduce(
      (before, part, i) => resolve(i > 0 ? realIfFound(before) : before, part),
      base,
    );
    // Keep a final "/.": "link/." means the symlink's target directory, and
    // must not replace the symlink.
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
  return probe(() => system.realpath(path)) ?? path;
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
