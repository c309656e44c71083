import { fileSource } from "../../io/fs/mod.ts";
import { leadToOneFile } from "../../io/fs/system/calls.ts";
import { nodeFs } from "../../io/fs/system/native.ts";
import { absolute, filePath } from "../../io/fs/system/paths.ts";
import { openTar, type TarArchive, type TarIndex } from "../../mod.ts";
import { usage } from "../parse/flags.ts";
import { archiveKind, archiveUrl, isSeekable, type Run } from "../run.ts";
import { readOptions } from "./options.ts";
import * as system from "../../io/fs/system/calls.ts";

/**
 * Opens the archive for random access. Loads the index from `--use-index` and
 * saves it to `--make-index`, if those flags are given.
 */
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
  else system.writeFile(absolute(filePath(to)), `${json}\n`);
  return archive;
}

function readIndex(path: string): TarIndex {
  const bytes = path === "-" ? nodeFs().readFileSync(0) : system.readFile(path);
  const text = new TextDecoder().decode(bytes).trim();
  try {
    return JSON.parse(text) ?? {};
  } catch {
    const isCut = !text || (text[0] === "{" && !text.endsWith("}"));
    const why = isCut ? "is cut off" : "is not JSON";
    throw new Error(
      `Cannot use the index "${path}": it ${why}; make one with --make-index`,
    );
  }
}
