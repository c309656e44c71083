import { usage } from "../parse/flags.ts";
import { isSeekable, type Run } from "../run.ts";
import * as system from "../../io/fs/system/calls.ts";

/**
 * Calls `mode` once for each distinct `-C` directory, with only the names that
 * belong to that directory.
 */
export async function inEachDirectory(
  run: Run,
  mode: (run: Run) => Promise<void>,
): Promise<void> {
  const { command } = run;
  const directories = new Set(command.operands.map((each) => each.cwd));
  if (directories.size === 0) directories.add(command.directory);
  if (directories.size > 1 && !isSeekable(command)) {
    throw usage(
      "Names under several -C need an archive that can be read again, not a pipe",
    );
  }
  for (const directory of directories) {
    const isThere = directory === "." ||
      system.fileType(system.find(directory, system.stat)) === "directory";
    if (!isThere) {
      throw new Error(
        `Cannot change to "${directory}": no such directory; make it first`,
      );
    }
    const operands = command.operands.filter((each) => each.cwd === directory);
    await mode({ ...run, command: { ...command, directory, operands } });
  }
}
