import { cannot, quote } from "../../codec/error.ts";
import { type DirectoryChild, DirectoryTree } from "./directory_tree.ts";
import { type ArchiveEntry, SeekableEntry } from "./entry.ts";
import type { EntryTable } from "./entry_table.ts";
import { followSymlinks, lastNamed } from "./lookup.ts";
import type { TarIndex } from "./saved_index.ts";

/**
 * An archive with random access. You can iterate over its entries any number of times.
 * `await using` closes it.
 */
export type TarArchive =
  & Iterable<ArchiveEntry>
  & {
    /**
     * Finds the last entry with this path. `a`, `./a` and `/a/` count as the
     * same path. For a hard link, the result is the linked file under the
     * link's name, and the call rejects if the archive lacks that file. With
     * `follow`, symlinks are resolved too, and the result is `undefined` for a
     * symlink that dangles, loops or leaves the archive.
     */
    get(
      path: string,
      options?: { follow?: boolean | undefined },
    ): Promise<ArchiveEntry | undefined>;
    /**
     * Lists the children of a directory, sorted by name. Directories that have no entry
     * of their own are included. `""` is the top directory. The result is `undefined`
     * if there is no such directory. Symlinks are not followed.
     */
    readDir(path: string): Promise<DirectoryChild[] | undefined>;
    /**
     * Returns an index that you can save as JSON and pass to `openTar` later.
     */
    index(): Promise<TarIndex>;
    /**
     * Stops the archive's requests and decoders. All reads then reject, including those
     * that are under way.
     */
    close(): Promise<void>;
  }
  & (typeof Symbol extends { asyncDispose: infer Key extends symbol }
    ? { [K in Key]: () => Promise<void> }
    : unknown);

const DISPOSE = Object(Symbol).asyncDispose ??
  Symbol.for("Symbol.asyncDispose");

/** Creates the public `TarArchive` object that `openTar` returns. */
export function archiveOf(
  table: EntryTable,
  { index, close }: Pick<TarArchive, "index" | "close">,
): TarArchive {
  const { signal } = table.shared;
  let tree: Promise<DirectoryTree> | undefined;
  const archive: Omit<TarArchive, symbol> & Iterable<ArchiveEntry> = {
    [Symbol.iterator]: () => table.entries(),
    get: (path: string, options: { follow?: boolean | undefined } = {}) =>
      findEntry(table, path, options.follow === true),
    async readDir(path: string): Promise<DirectoryChild[] | undefined> {
      signal.throwIfAborted();
      tree ??= DirectoryTree.of(table.entries(), signal);
      return (await tree).list(path);
    },
    index,
    close,
  };
  return Object.assign(archive, { [DISPOSE]: close }) as unknown as TarArchive;
}

async function findEntry(
  table: EntryTable,
  path: string,
  follow: boolean,
): Promise<SeekableEntry | undefined> {
  table.shared.signal.throwIfAborted();
  const seen = new Set<number>();
  const name = follow ? followSymlinks(table, path, seen) : path;
  const number = name === undefined ? undefined : lastNamed(table, name);
  const named = number === undefined ? undefined : table.entry(number);
  const entry = named?.type === "hardlink"
    ? table.fileOf(number!)?.entry
    : named;
  const toConfirm = Array.from(seen, (each) => table.entry(each));
  // Check now that the headers we relied on still match the archive. An
  // ordinary file with data can wait: its header is checked in the same request
  // that reads its data.
  if (named?.type === "hardlink") toConfirm.push(named);
  if (entry && (entry.size === 0 || entry.sparse)) toConfirm.push(entry);
  await Promise.all(toConfirm.map((each) => SeekableEntry.confirm(each)));
  if (entry || !named) return entry;
  const why = `it is a hard link to ${
    quote(named.linkPath)
  }, which the archive lacks`;
  throw cannot("read", named.path, why, {
    offset: named.offset,
    isArchiveFault: true,
  });
}
