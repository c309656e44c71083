import type { ReadOptions, TarEntry } from "../../mod.ts";
import { isTerminal, standardInput } from "../host.ts";
import type { Command } from "../parse/command.ts";
import { usage } from "../parse/flags.ts";
import { archiveKind, archiveUrl, type Run } from "../run.ts";
import { type Input, withInput } from "./input.ts";
import { readOptions } from "./options.ts";

/** Lends the archive's entries to `use`: by an index if the flags ask, or else in order. */
export async function withEntries<T>(
  run: Run,
  use: (entries: Iterable<TarEntry> | AsyncIterable<TarEntry>) => Promise<T>,
): Promise<T> {
  const { flags } = run.command;
  if ("use-index" in flags || "make-index" in flags) {
    const { openIndexed } = await import("./indexed.ts");
    return use(await openIndexed(run));
  }
  return withBytes(run, (input, options) => use(input.entries(options)));
}

/** Lends the archive's bytes to `use`, and moves the bar with what is read. */
export function withBytes<T>(
  run: Run,
  use: (input: Input, options: ReadOptions) => Promise<T>,
): Promise<T> {
  const { command, report, signal } = run;
  return withInput(sourceOf(command), signal, async (input) => {
    report.bar.total = input.size;
    report.bar.follow(input.bytes);
    const result = await use(input, await readOptions(run, input.start));
    const total = input.size ?? input.bytes.position;
    if ("totals" in command.flags) report.totals("read", total);
    return result;
  });
}

function sourceOf(command: Command): string | URL | ReadableStream<Uint8Array> {
  const kind = archiveKind(command);
  if (kind === "url") return archiveUrl(command);
  if (kind === "path") return command.flags.file!;
  if (!isTerminal(0)) return standardInput();
  throw usage("An archive is not read from a terminal; name one with -f");
}
