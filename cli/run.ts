import type { Report } from "./output/report.ts";
import type { Command } from "./parse/command.ts";
import { usage } from "./parse/flags.ts";
import * as system from "../io/fs/system/calls.ts";

/** One run of the command: what was asked, where to say things, when to stop. */
export interface Run {
  command: Command;
  report: Report;
  signal: AbortSignal;
}

/** What `-f` names. */
export function archiveKind({ flags }: Command): "standard" | "url" | "path" {
  const { file = "-" } = flags;
  if (file === "-") return "standard";
  return /^https?:\/\//i.test(file) && !("force-local" in flags)
    ? "url"
    : "path";
}

/** The path of the archive, for the modes that change one. */
export function archivePath(command: Command): string {
  if (archiveKind(command) === "path") return command.flags.file!;
  throw usage(`--${command.mode} needs a local file after -f`);
}

/** Whether the archive is read by random access. */
export function usesIndex({ flags }: Command): boolean {
  return "use-index" in flags || "make-index" in flags;
}

/** Whether the archive can be read again, and in any order. */
export function isSeekable(command: Command): boolean {
  const kind = archiveKind(command);
  return kind === "url" ||
    (kind === "path" &&
      system.fileType(system.stat(command.flags.file!)) === "file");
}

/** The URL after `-f`. The runtime's own error would show its query. */
export function archiveUrl({ flags: { file = "" } }: Command): URL {
  if (URL.canParse(file)) return new URL(file);
  throw usage("The URL after -f is not valid");
}
