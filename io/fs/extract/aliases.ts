// Many disks treat two spellings as one name: they ignore case or Unicode form, or they
// give each file a short name too. Inode numbers do not always reveal that, since exFAT
// under FUSE gives each spelling its own number. The directory's listing does reveal
// it.

import { joinPath } from "../../../codec/path.ts";
import { find, isSameFile } from "../system/calls.ts";
import type { Stat } from "../system/native.ts";
import type { Destination } from "./destination.ts";
import type { JobRecord } from "./record.ts";
import * as system from "../system/calls.ts";

/** How many earlier spellings of one name are examined. No real archive has more. */
const MAX_SPELLINGS = 16;

/** Finds the path under which the job wrote a file, when another spelling reaches that file. */
export class Aliases {
  readonly #destination: Destination;
  readonly #record: JobRecord;
  #listing: { directory: string; names: Set<string> } | undefined;

  constructor(destination: Destination, record: JobRecord) {
    this.#destination = destination;
    this.#record = record;
  }

  /** Something must exist at `path`. Returns the path that the job wrote it to, if it did. */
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

  /** Two spellings are two files only if some directory lists both of them. */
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
