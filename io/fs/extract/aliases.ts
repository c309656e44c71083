// Many file systems treat two spellings as one name: they ignore case or
// Unicode form, or they also give each file a short name, such as `PROGRA~1`.
// Comparing inode numbers does not always detect this, since exFAT under FUSE
// reports a different number for each spelling. So we check the directory
// listing instead.

import { joinPath } from "../../../codec/path.ts";
import { find, isSameFile } from "../system/calls.ts";
import type { Stat } from "../system/native.ts";
import type { Destination } from "./destination.ts";
import type { JobRecord } from "./record.ts";
import * as system from "../system/calls.ts";

/**
 * The maximum number of earlier spellings of one name that we examine. No real
 * archive has more.
 */
const MAX_SPELLINGS = 16;

/**
 * Detects that a path is another spelling of a file that the job has already
 * written.
 */
export class Aliases {
  readonly #destination: Destination;
  readonly #record: JobRecord;
  #listing: { directory: string; names: Set<string> } | undefined;

  constructor(destination: Destination, record: JobRecord) {
    this.#destination = destination;
    this.#record = record;
  }

  /**
   * If the job wrote the file that is at `path`, returns the path that it used,
   * which may be spelled differently. The file must exist.
   */
  writtenPath(path: string): string | undefined {
    const long = /~\d/.test(path) ? this.#withLongNames(path) : path;
    const record = this.#record;
    if (!record.hasSimilar(long)) return undefined;
    if (record.written.entryAt(long) !== undefined) return long;
    let count = 0;
    for (const other of record.similarPaths(long)) {
      if (this.#isAlias(long, other)) return other;
      count++;
      if (count === MAX_SPELLINGS) break;
    }
  }

  /**
   * Whether two spellings refer to the same file. They are different files only
   * if, at some depth, the directory lists both names.
   */
  #isAlias(path: string, other: string): boolean {
    const [ours, theirs] = [path.split("/"), other.split("/")];
    if (ours.length !== theirs.length || !find(this.#destination.full(other))) {
      return false;
    }
    return ours.every((name, depth) =>
      name === theirs[depth] ||
      !this.#lists(ours.slice(0, depth).join("/"), name, theirs[depth])
    );
  }

  /** Replaces each short name, such as `PROGRA~1`, by the name that is listed for its file. */
  #withLongNames(path: string): string {
    let long = "";
    for (const name of path.split("/")) {
      const isShort = /~\d/.test(name) && !this.#lists(long, name);
      long = joinPath(long, isShort ? this.#listedName(long, name) : name);
    }
    return long;
  }

  #listedName(directory: string, short: string): string {
    const look = (name: string): Stat | undefined =>
      find(this.#destination.full(joinPath(directory, name)));
    const stat = look(short);
    const names = stat ? [...this.#listing!.names] : [];
    return names.find((name) => isSameFile(stat!, look(name))) ?? short;
  }

  #lists(directory: string, ...wanted: string[]): boolean {
    const hasAll = (): boolean =>
      wanted.every((name) => this.#listing!.names.has(name));
    if (this.#listing?.directory === directory && hasAll()) return true;
    const names = new Set(system.readdir(this.#destination.full(directory)));
    this.#listing = { directory, names };
    return hasAll();
  }
}
