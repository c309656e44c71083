import type { Report } from "./output/report.ts";
import type { Command } from "./parse/command.ts";
import { usage } from "./parse/flags.ts";
import * as system from "../io/fs/system/calls.ts";

/**
 * The context of one run of the command: the parsed command line, the output,
 * and the abort signal.
 */
export interface Run {
  command: Command;
  report: Report;
  signal: AbortSignal;
}

/** Whether `-f` names standard input or output, a URL, or a local path. */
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

/**
 * Parses the URL after `-f`. We throw our own error for an invalid URL, since
 * the runtime's error would print the query string, which may hold a secret.
 */
export function archiveUrl({ flags: { file = "" } }: Command): URL {
  if (URL.canParse(file)) return new URL(file);
  throw usage("The URL after -f is not valid");
}
