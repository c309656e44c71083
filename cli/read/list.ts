import type { TarEntry, TarMetadata } from "../../mod.ts";
import type { Run } from "../run.ts";
import { withEntries } from "./archive.ts";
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
  return eachMember(run, async (entry) => {
    for await (const chunk of entry.readable) {
      report.stdout.write(chunk);
      report.checkpoints?.advance(chunk.length);
    }
  });
}

/** Names each chosen member, and hands it to `visit` with its header as renamed. */
export async function eachMember(
  run: Run,
  visit?: (entry: TarEntry, renamed: TarMetadata) => Promise<void>,
): Promise<void> {
  const members = await Members.of(run);
  await withEntries(run, async (entries) => {
    for await (const entry of entries) {
      const isChosen = members.has(entry);
      if (members.isDone) break;
      if (!isChosen) continue;
      const renamed = members.rename(entry);
      if (run.command.mode === "diff" && !renamed.path) continue;
      members.show(entry, renamed);
      if (visit) await visit(entry, renamed);
    }
  });
  members.reportMissing();
}
