/**
 * The `tartan` command, which accepts GNU tar's command-line syntax. Run this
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

import { ignore } from "../io/runtime/abort.ts";
import { IS_WINDOWS } from "../io/runtime/host.ts";
import { ignoresHangUp, onSignal, runProcess } from "./host.ts";
import { Report } from "./output/report.ts";
import { type Command, parseCommand } from "./parse/command.ts";
import { type Mode, usage } from "./parse/flags.ts";
import type { Run } from "./run.ts";

const VERSION = "0.1.0";

/**
 * Each mode is imported on demand, because loading code takes most of the time
 * of a small command.
 */
// deno-fmt-ignore
const MODES: Record<Mode | "print" | "index", () => Promise<(run: Run) => Promise<unknown>>> = {
  list:        async () => (await import("./read/list.ts")).list,
  print:       async () => (await import("./read/list.ts")).print,
  extract:     async () => (await import("./read/extract.ts")).unpack,
  diff:        async () => (await import("./read/compare.ts")).compare,
  detect:      async () => (await import("./read/inspect.ts")).detect,
  inspect:     async () => (await import("./read/inspect.ts")).inspect,
  index:       async () => (await import("./read/indexed.ts")).openIndexed,
  create:      async () => (await import("./write/create.ts")).create,
  append:      async () => (await import("./write/create.ts")).add,
  update:      async () => (await import("./write/create.ts")).add,
  delete:      async () => (await import("./write/edit.ts")).remove,
  concatenate: async () => (await import("./write/edit.ts")).concatenate,
};

type Job = keyof typeof MODES;

/** The jobs that can read the archive through an index. */
const USES_INDEX: Job[] = ["list", "print", "extract", "diff", "index"];
/** The jobs that must clean up if a signal stops them. */
// deno-fmt-ignore
const CHANGES_FILES: Job[] = ["extract", "create", "append", "update", "delete", "concatenate"];

/** The exit status that a shell reports for a process killed by each signal. */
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
      await dispatch(args, report);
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

async function dispatch(
  args: readonly string[],
  report: Report,
): Promise<void> {
  const command = await parseCommand(args);
  const { flags, operands } = command;
  if ("help" in flags) {
    return report.line((await import("./parse/help.ts")).help());
  }
  if ("version" in flags) return report.line(`tartan ${VERSION}`);
  const job = jobOf(command);
  const takesArchive = job === "detect" || job === "inspect" || job === "index";
  if (takesArchive && operands.length > 0) {
    flags.file ??= operands.shift()!.path;
  }
  await report.configure(command);
  const aborter = new AbortController();
  const run = { command, report, signal: aborter.signal };
  const isPiped = job === "create" && (flags.file ?? "-") === "-";
  const release = CHANGES_FILES.includes(job) && !isPiped
    ? trapSignals(aborter)
    : undefined;
  try {
    await (await MODES[job]())(run);
    report.checkpoints?.finish();
    if ("make-index" in flags && !USES_INDEX.includes(job)) {
      await (await MODES.index())(run);
    }
  } catch (error) {
    throw aborter.signal.aborted ? aborter.signal.reason : error;
  } finally {
    release?.();
    aborter.abort();
  }
}

function jobOf({ mode, flags, operands, hasIdleDirectory }: Command): Job {
  const job = mode === "extract" && "to-stdout" in flags
    ? "print"
    : mode ?? ("make-index" in flags ? "index" : undefined);
  if (!job) throw usage("A mode is needed, such as -c, -t or -x");
  if ("use-index" in flags && !USES_INDEX.includes(job)) {
    throw usage("--use-index goes with -t, -x or -d");
  }
  if (
    "make-index" in flags && job === "create" && (flags.file ?? "-") === "-"
  ) {
    throw usage("--make-index needs a file after -f");
  }
  if (
    hasIdleDirectory &&
    ["create", "append", "update", "concatenate"].includes(job)
  ) {
    throw usage("-C applies only to the names after it; move it before them");
  }
  const hasMembers = USES_INDEX.includes(job) || job === "delete";
  if ("occurrence" in flags && !(hasMembers && operands.length > 0)) {
    throw usage("--occurrence goes with the names of members");
  }
  return job;
}

/**
 * Aborts `aborter` when a signal arrives, with the exit status as the abort
 * reason. Returns a function that removes the listeners.
 */
function trapSignals(aborter: AbortController): () => void {
  const names: (keyof typeof KILLED)[] = IS_WINDOWS
    ? ["SIGINT"]
    : ["SIGINT", "SIGTERM", "SIGHUP"];
  // Once Deno listens for any signal, it stops ignoring SIGHUP, so we ignore it
  // ourselves.
  const ignored = !IS_WINDOWS && ignoresHangUp() ? "SIGHUP" : undefined;
  const releases = names.map((name) =>
    onSignal(
      name,
      name === ignored ? ignore : () => aborter.abort(KILLED[name]),
    )
  );
  return () => releases.forEach((release) => release());
}

// Not awaited, since Node cannot `require` a module with top-level await.
if ((import.meta as { main?: boolean }).main) runProcess(main);
