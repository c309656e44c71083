/**
 * The `tartan` command, which takes the command lines of GNU tar. Run this
 * module, or call {@link main}.
 *
 * ```ts
 * import { main } from "@tartan/tar/cli";
 * import { assertEquals } from "@std/assert";
 *
 * assertEquals(await main(["-tf", "fixtures/v7.tar", "--exclude=*"]), 0);
 * ```
 *
 * @module
 */

import process from "node:process";
import type { Run } from "./read/archive.ts";
import { parseCommand, usage } from "./parse/command.ts";
import { compare } from "./read/compare.ts";
import { append, create } from "./write/create.ts";
import { inEachDirectory, print, unpack } from "./read/extract.ts";
import { help, type Mode } from "./parse/flags.ts";
import { inspect } from "./read/inspect.ts";
import { detect, eachMember, remove } from "./read/list.ts";
import { Report } from "./output/report.ts";

const VERSION = "0.1.0";

const MODES: Record<Mode, (run: Run) => Promise<void>> = {
  create,
  extract: (run) =>
    "to-stdout" in run.command.flags
      ? print(run)
      : inEachDirectory(run, unpack),
  list: (run) => eachMember(run),
  append,
  update: append,
  diff: (run) => inEachDirectory(run, compare),
  delete: remove,
  detect,
  inspect,
};

/** The statuses that a shell gives a process killed by each signal. */
const KILLED = { SIGHUP: 129, SIGINT: 130, SIGPIPE: 141, SIGTERM: 143 };

/**
 * Runs one command line, and resolves to its exit status.
 *
 * ```ts
 * import { main } from "@tartan/tar/cli";
 * import { assertEquals } from "@std/assert";
 *
 * assertEquals(await main(["-df", "fixtures/v7.tar", "--exclude=*"]), 0);
 * ```
 */
export async function main(args: readonly string[]): Promise<number> {
  const report = new Report();
  try {
    try {
      await dispatch([...args], report);
    } catch (error) {
      if (typeof error === "number") return error;
      if (isBrokenPipe(error)) throw error;
      report.fail(error);
    } finally {
      report.bar.stop();
      report.stdout.flush();
    }
  } catch (error) {
    if (isBrokenPipe(error)) return KILLED.SIGPIPE;
    report.fail(error);
  }
  return report.status;
}

function isBrokenPipe(error: unknown): boolean {
  return (error as { code?: string } | undefined)?.code === "EPIPE";
}

async function dispatch(args: string[], report: Report): Promise<void> {
  const command = await parseCommand(args);
  const { mode, flags, operands } = command;
  if ("help" in flags) return report.line(help());
  if ("version" in flags) return report.line(`tartan ${VERSION}`);
  if (!mode) throw usage("A mode is needed, such as -c, -t or -x");
  if (mode === "detect" || mode === "inspect") {
    flags.file ??= operands.shift()?.path;
  }
  report.configure(command);
  const aborter = new AbortController();
  const run = { command, report, signal: aborter.signal };
  const changesFiles = ["append", "update", "delete"].includes(mode) ||
    (mode === "extract" && !("to-stdout" in flags)) ||
    (mode === "create" && (flags.file ?? "-") !== "-");
  const release = changesFiles ? trapSignals(aborter) : undefined;
  try {
    await MODES[mode](run);
  } catch (error) {
    throw aborter.signal.aborted ? aborter.signal.reason : error;
  } finally {
    release?.();
    aborter.abort();
  }
}

/** Turns a signal into an abort, whose reason is the exit status. */
function trapSignals(aborter: AbortController): () => void {
  const names = process.platform === "win32"
    ? ["SIGINT"] as const
    : ["SIGINT", "SIGTERM", "SIGHUP"] as const;
  const traps = names.map((name) =>
    [name, () => aborter.abort(KILLED[name])] as const
  );
  for (const [name, trap] of traps) process.on(name, trap);
  return () => traps.forEach(([name, trap]) => process.off(name, trap));
}

if ((import.meta as { main?: boolean }).main) {
  process.exit(await main(process.argv.slice(2)));
}
