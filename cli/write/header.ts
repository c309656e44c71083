import { trimSlashes } from "../../codec/text.ts";
import type { TarMetadata } from "../../mod.ts";
import { Accounts } from "../owners.ts";
import type { Command } from "../parse/command.ts";
import { usage } from "../parse/flags.ts";
import { timeOf } from "./options.ts";

type Edit = (entry: TarMetadata) => void;

/**
 * Returns a function that applies flags such as `--owner`, `--mode` and
 * `--transform` to the header of a file being packed, in place.
 */
export async function headerEditor(command: Command): Promise<Edit> {
  const { flags, values } = command;
  const accounts = {
    user: new Accounts("/etc/passwd"),
    group: new Accounts("/etc/group"),
  };
  const edits = [ownership(command, accounts.user, accounts.group)];
  const overruled = ["mode", "clamp-mtime"].find((name) => name in flags);
  if (overruled && "reproducible" in flags) {
    throw usage(`--reproducible would overrule --${overruled}; give one`);
  }
  if (flags.mode !== undefined) {
    const change = (await import("../parse/mode.ts")).parseMode(flags.mode);
    edits.push((entry) => {
      entry.mode = change(entry.mode, entry.type === "directory");
    });
  }
  if ("clamp-mtime" in flags) edits.push(await clamp(command));
  if ("xattrs" in flags || "acls" in flags) {
    const { keepXattrs, nameAclUsers, xattrTest } = await import(
      "../attributes.ts"
    );
    const isWanted = xattrTest(command);
    edits.push((entry) => keepXattrs(entry, isWanted));
    if (!("numeric-owner" in flags || "reproducible" in flags)) {
      edits.push((entry) => nameAclUsers(entry, accounts));
    }
  }
  if (values["pax-option"]) {
    const { parsePaxOptions } = await import("../parse/pax_option.ts");
    edits.push(parsePaxOptions(values["pax-option"]));
  }
  if (values.transform) {
    const { parseTransforms } = await import("../parse/transform.ts");
    const transform = parseTransforms(values.transform);
    edits.push(transform, (entry) => {
      entry.path = trimSlashes(entry.path) || ".";
    });
  }
  return (entry) => edits.forEach((edit) => edit(entry));
}

function ownership(
  { flags }: Command,
  users: Accounts,
  groups: Accounts,
): Edit {
  const [owner, group] = [users.parse(flags.owner), groups.parse(flags.group)];
  const isNumeric = "numeric-owner" in flags;
  return (entry) => {
    entry.uid = owner?.id ?? entry.uid;
    entry.gid = group?.id ?? entry.gid;
    if (isNumeric) return;
    entry.uname = owner?.name ?? users.names.get(entry.uid) ?? "";
    entry.gname = group?.name ?? groups.names.get(entry.gid) ?? "";
  };
}

async function clamp({ flags }: Command): Promise<Edit> {
  if (!("mtime" in flags)) throw usage("--clamp-mtime goes with --mtime");
  const latest = (await timeOf(flags))!;
  return (entry) => {
    if (entry.mtime < latest) return;
    entry.mtime = latest;
    entry.mtimeNs = BigInt(+latest) * 1_000_000n;
  };
}
