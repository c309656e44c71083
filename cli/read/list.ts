import type { TarMetadata } from "../../codec/header.ts";
import type { SeekableEntry } from "../../io/archive/entry.ts";
import { Reader } from "../../io/read/reader.ts";
import type { Body } from "../../io/stream/body.ts";
import type { Borrowed } from "../../io/stream/bytes.ts";
import { ChunkReader, Content } from "../../io/stream/content.ts";
import { type Run, usesIndex } from "../run.ts";
import { withInput } from "./input.ts";
import { Members } from "./members.ts";

/** `-t` */
export function list(run: Run): Promise<void> {
  return eachMember(run);
}

/** `-xO` */
export function print(run: Run): Promise<void> {
  const { report } = run;
  report.names = report.stderr;
  if (report.stdout.isTerminal) report.bar.stop();
  const write = (bytes: Borrowed): void => {
    report.stdout.write(bytes);
    report.checkpoints?.advance(bytes.length);
  };
  const writeInParts = async (body: Body): Promise<void> => {
    const chunks = new ChunkReader(body, "borrowed");
    while (!chunks.isDone) {
      report.stdout.flush();
      write(await chunks.read());
    }
  };
  return eachMember(run, (body) => {
    const all = body.readNow();
    return all ? write(all) : writeInParts(body);
  });
}

/** Called with a chosen member's content, and its header after renaming. */
type Visit = (body: Body, header: TarMetadata) => Promise<void> | void;

/** Prints the name of each chosen member, and passes the member to `visit`. */
export async function eachMember(run: Run, visit?: Visit): Promise<void> {
  const { command, report } = run;
  const members = await Members.of(run);
  const take = (entry: TarMetadata & Content): Promise<void> | void => {
    if (!members.has(entry)) return;
    const renamed = members.rename(entry);
    if (command.mode === "diff" && !renamed.path) return;
    members.show(entry, renamed);
    return visit?.(Content.open(entry), renamed);
  };
  if (usesIndex(command)) {
    const { openIndexed } = await import("./indexed.ts");
    for (const entry of await openIndexed(run)) {
      await take(entry as SeekableEntry);
      if (members.isDone) break;
    }
  } else {
    await withInput(run, async (input, options) => {
      const reader = new Reader(input, options, { lendsRuns: true });
      try {
        while (!members.isDone) {
          let entry = reader.poll();
          // Flush before waiting for more input, so that a slow source does not
          // delay the output that is already buffered.
          if (!entry) report.stdout.flush();
          entry ??= (await reader.next()).value;
          if (!entry) break;
          const visiting = take(entry);
          if (visiting) await visiting;
        }
      } finally {
        await reader.cancel();
      }
    });
  }
  members.reportMissing();
}
