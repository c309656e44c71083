import { deleteFromTar } from "../../io/fs/mod.ts";
import { detectTar, readTar, type TarEntry } from "../../mod.ts";
import { archivePath, reading, type Run } from "./archive.ts";
import { Chooser } from "./members.ts";

/** Names each chosen member, and hands it to `visit`. */
export async function eachMember(
  run: Run,
  visit?: (entry: TarEntry) => Promise<void>,
): Promise<void> {
  const chooser = new Chooser(run.command);
  await reading(run, async (source, options) => {
    for await (const entry of readTar(source, options)) {
      if (!chooser.has(entry.path)) continue;
      run.report.entry(entry);
      if (visit) await visit(entry);
    }
  });
  chooser.reportMissing(run.report);
}

/** `--detect` */
export async function detect(run: Run): Promise<void> {
  const found = await reading(
    run,
    (source, options) => detectTar(source, options),
  );
  const { report, command: { flags } } = run;
  if (!found) {
    return report.fail(`${flags.file ?? "The input"} is not a tar archive`);
  }
  const { format, compression = null } = found;
  if ("json" in flags) report.line(JSON.stringify({ format, compression }));
  else report.line(`${format} tar, ${compression ?? "uncompressed"}`);
}

/** `--delete` */
export async function remove({ command, report, signal }: Run): Promise<void> {
  const path = archivePath(command);
  // With no names the chooser takes everything, and GNU tar deletes nothing.
  if (command.operands.length === 0) return;
  const chooser = new Chooser(command);
  await deleteFromTar(path, (entry) => chooser.has(entry.path), {
    ignoreZeros: "ignore-zeros" in command.flags,
    signal,
  });
  chooser.reportMissing(report);
}
