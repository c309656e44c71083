import type { Visit } from "../../io/fs/pack/visit.ts";
import { nodeFs } from "../../io/fs/system/native.ts";
import { errno } from "../../io/runtime/errors.ts";
import { isSliceOver, nextSlice } from "../../io/runtime/time_slice.ts";
import type { Run } from "../run.ts";
import * as system from "../../io/fs/system/calls.ts";

/**
 * `--remove-files`: remembers the stored files, and removes them once the whole archive
 * is on the disk.
 */
export class Removal {
  readonly #run: Run;
  readonly #stored: Visit[] = [];
  /** The paths of files that could not be read whole and unchanged. */
  readonly #troubled = new Set<string | undefined>();

  static of(run: Run): Removal | undefined {
    return "remove-files" in run.command.flags ? new Removal(run) : undefined;
  }

  private constructor(run: Run) {
    this.#run = run;
  }

  add(visit: Visit): void {
    // Never remove a directory that was named by a path ending in "." or "..",
    // such as the user's working directory.
    if (!visit.mustBeDirectory) this.#stored.push(visit);
  }

  spare(full: string | undefined): void {
    this.#troubled.add(full);
  }

  async run(): Promise<void> {
    const { report, signal } = this.#run;
    const id = ({ stat }: Visit): string => `${stat!.dev}:${stat!.ino}`;
    const isFile = ({ stat }: Visit): boolean =>
      system.fileType(stat) !== "directory";
    // If a file was not stored completely, keep its other hard links too, since
    // the archive stores them only as links to that file.
    const spared = new Set(
      this.#stored.filter(({ full }) => this.#troubled.has(full)).map(id),
    );
    const directories = this.#stored.filter((each) => !isFile(each))
      .sort((a, b) => b.full.length - a.full.length);
    for (const visit of [...this.#stored.filter(isFile), ...directories]) {
      if (isSliceOver()) await nextSlice();
      signal.throwIfAborted();
      try {
        if (spared.has(id(visit))) throw new Error("it was not stored whole");
        if (isFile(visit)) this.#removeFile(visit);
        else nodeFs().rmdirSync(visit.full);
      } catch (cause) {
        // The file may already be removed, if its name was given twice.
        if (errno(cause) === "ENOENT") continue;
        report.fail(system.ioError("remove", visit.origin, cause));
      }
    }
  }

  #removeFile({ full, stat }: Visit): void {
    const isFollowed = "dereference" in this.#run.command.flags;
    const now = system.find(full, isFollowed ? system.stat : system.lstat);
    // ctime catches a write whose mtime was reset. It is not compared for hard
    // links, since removing one link changes it.
    const isSame = !now || system.isUnchanged(stat!, now) &&
        (stat!.nlink > 1 || +stat!.ctime === +now.ctime);
    if (!isSame) throw new Error("it has changed since it was stored");
    nodeFs().unlinkSync(full);
  }
}
