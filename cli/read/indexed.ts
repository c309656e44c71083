import { readFileSync, statSync, writeFileSync } from "node:fs";
import { messageOf } from "../../codec/error.ts";
import { fileSource } from "../../io/fs/file_source.ts";
import { openTar, type TarArchive, type TarIndex } from "../../mod.ts";
import { usage } from "../parse/flags.ts";
import {
  archiveKind,
  archiveUrl,
  isSeekable,
  readOptions,
  type Run,
} from "./archive.ts";

/** Opens the archive for random access, by `--use-index`, and saves `--make-index`. */
export async function openIndexed(run: Run): Promise<TarArchive> {
  const { command, report } = run;
  const { file = "-", "use-index": from, "make-index": to } = command.flags;
  if (!isSeekable(command)) {
    throw usage("An index goes with a file or a URL after -f, not a pipe");
  }
  const isUrl = archiveKind(command) === "url";
  if (to !== undefined && !isUrl && leadToOneFile(file, to)) {
    throw usage(`--make-index would write over the archive "${file}"`);
  }
  const archive = await openTar(
    isUrl ? archiveUrl(command) : fileSource(file),
    {
      ...await readOptions(run),
      index: from === undefined ? undefined : readIndex(from),
    },
  );
  if (to === undefined) return archive;
  const json = JSON.stringify(await archive.index());
  if (to === "-") report.line(json);
  else writeFileSync(to, `${json}\n`);
  return archive;
}

/** Whether two paths lead to one file. */
export function leadToOneFile(a: string, b: string): boolean {
  const [first, second] = [a, b].map((path) =>
    statSync(path, { throwIfNoEntry: false })
  );
  return first !== undefined && first.dev === second?.dev &&
    first.ino === second.ino;
}

function readIndex(path: string): TarIndex {
  const text = new TextDecoder().decode(readFileSync(path === "-" ? 0 : path));
  try {
    return JSON.parse(text) ?? {};
  } catch (cause) {
    const why = /end of/i.test(messageOf(cause)) ? "is cut off" : "is not JSON";
    throw new Error(
      `Cannot use the index "${path}": it ${why}; make one with --make-index`,
    );
  }
}
