// Only one edit of a file runs at a time. Within a process, a queue keeps the edits in
// order. Between processes there is a lock, which the system releases if its holder is
// killed.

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

/** The signal that ends a wait for a lock, and a callback for a long wait. */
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
  // The key is the directory and the name. The file may not exist yet, and saving
  // changes its inode.
  const parent = isGranted("read", dirname(path)) && find(dirname(path), stat);
  const parentId = parent && identity(parent);
  const key = parentId ? `${parentId}/${basename(path)}` : path;
  return await EDITS.run(key, async () => {
    if (deno || !IS_WINDOWS) return edit();
    // On Node for Windows, take the lock before opening the file. A process that waits
    // with the file open would block the rename.
    const name = `\\\\.\\pipe\\tartan-${key.toLowerCase()}-`.padEnd(107, "0");
    const release = await holdName(name, waiting);
    return edit().finally(release);
  }, waiting.signal);
}

/**
 * Waits for the lock of an open file. The lock is held until the file is closed
 * and the functions in `releases` are called. If the system has no locks, the
 * edit continues without one; it still checks for other writers before it
 * commits.
 *
 * If this edit created the file (`isNew`), we try the lock once even after an
 * abort. The aborted edit must remove the file, and only the lock's holder may
 * do that.
 */
export async function lock(
  file: DiskFile,
  { isNew, ...waiting }: Waiting & { isNew: boolean },
  releases: (() => void)[],
): Promise<void> {
  const ask = (): Promise<boolean> => file.tryLock().catch(() => true);
  await poll(() => isNew ? ask() : abortable(ask(), waiting.signal), waiting);
  // Node has no file locks, so we lock by listening on a named socket, which
  // only one process can do at a time. On Deno we take this lock too, if we
  // have permission.
  const mayListen = isGranted("net") && isGranted("read") && isGranted("write");
  if (OS !== "linux" || !mayListen) return;
  const stat = file.stat();
  // An inode number above 2^53 is rounded, so two files could get the same lock
  // name. In that case, add a checksum of the file's name.
  const suffix = identity(stat) ? "" : crc32(encodeText(basename(file.path)));
  // Lock two socket names, of 107 and 108 bytes, since no single length works
  // on all runtimes. Node 20 pads a 107-byte name, which makes it a different
  // name, and Bun rejects a 108-byte name.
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
