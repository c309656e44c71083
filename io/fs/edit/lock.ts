// Edits of one file take turns: by a queue within the process, which keeps their
// order, and by a lock between processes, which a kill releases.

import { encodeText } from "../../../codec/text.ts";
import { crc32 } from "../../compression/crc32.ts";
import { abortable, ignore } from "../../runtime/abort.ts";
import { errno } from "../../runtime/errors.ts";
import { deno, IS_WINDOWS, isGranted, OS } from "../../runtime/host.ts";
import { after, SILENCE_LIMIT_MS, sleep } from "../../runtime/timers.ts";
import { Queues } from "../../stream/queues.ts";
import { find, identity, stat } from "../system/calls.ts";
import type { DiskFile } from "../system/file.ts";
import { listen } from "../system/native.ts";
import { basename, dirname } from "../system/paths.ts";

const POLL_MS = 20;

const EDITS = new Queues<string>();

/** What may end a wait for a lock, and a callback for a long wait. */
export interface Waiting {
  signal?: AbortSignal | undefined;
  onWait?: (() => void) | undefined;
}

/**
 * Runs this process's edits of a file one after another. The last component of
 * `path` must not be a symlink.
 */
export async function queueEdit<T>(
  path: string,
  waiting: Waiting,
  edit: () => Promise<T>,
): Promise<T> {
  // The file's own inode will not do: it may not exist, and saving replaces it.
  const parent = isGranted("read", dirname(path)) && find(dirname(path), stat);
  const parentId = parent && identity(parent);
  const key = parentId ? `${parentId}/${basename(path)}` : path;
  return await EDITS.run(key, async () => {
    if (deno || !IS_WINDOWS) return edit();
    // Node on Windows: lock before opening, since a process that waits with the
    // file open would block the rename.
    const name = `\\\\.\\pipe\\tartan-${key.toLowerCase()}-`.padEnd(107, "0");
    const release = await holdName(name, waiting);
    return edit().finally(release);
  }, waiting.signal);
}

/**
 * Waits until no other process has the lock of an open file. The lock lasts until the
 * file is closed and `releases` are called. Where the system offers no lock there is
 * none, and an edit finds out before it commits that it is not alone.
 *
 * A file that `isNew` is asked for its lock once even after an abort, since only the
 * holder of the lock may remove it again.
 */
export async function lock(
  file: DiskFile,
  { isNew, ...waiting }: Waiting & { isNew: boolean },
  releases: (() => void)[],
): Promise<void> {
  const ask = (): Promise<boolean> => file.tryLock().catch(() => true);
  await poll(() => isNew ? ask() : abortable(ask(), waiting.signal), waiting);
  // Node has no file locks, but only one process can listen on a name. Deno
  // takes that lock too, where it may.
  const mayListen = isGranted("net") && isGranted("read") && isGranted("write");
  if (OS !== "linux" || !mayListen) return;
  const stat = file.stat();
  // A rounded inode number may be another file's too.
  const suffix = identity(stat) ? "" : crc32(encodeText(basename(file.path)));
  // Node 20 pads a name of 107 bytes into another, and Bun refuses one of 108.
  for (const length of [107, 108]) {
    const name = `\0tartan-${stat.dev}-${stat.ino}-${suffix}`.padEnd(
      length,
      "0",
    );
    releases.push(await holdName(name, waiting));
  }
}

function holdName(name: string, waiting: Waiting): Promise<() => void> {
  const unlessTaken = (error: unknown): false | (() => void) =>
    errno(error) !== "EADDRINUSE" && ignore;
  return poll(() => listen(name).catch(unlessTaken), waiting);
}

async function poll<T>(
  ask: () => Promise<T | false>,
  { signal, onWait = ignore }: Waiting,
): Promise<T> {
  const cancel = after(SILENCE_LIMIT_MS, onWait);
  try {
    while (true) {
      const answer = await ask();
      if (answer) return answer;
      await sleep(POLL_MS, signal);
    }
  } finally {
    cancel();
  }
}
