// Edits of one file take turns: by a queue within the process, which keeps their
// order, and by a lock between processes, which a kill releases.

import type * as Net from "node:net";
import { IS_WINDOWS } from "../../select/safe_path.ts";
import { abortable, ignore } from "../../stream/abort.ts";
import { Queues } from "../../stream/queues.ts";
import { sleep } from "../../stream/time_slice.ts";
import type { DiskFile } from "../file.ts";
import { basename, dirname } from "../paths.ts";
import { builtin, deno } from "../runtime.ts";
import { find, isGranted, stat } from "../system.ts";

const POLL_MS = 20;

const EDITS = new Queues<string>();

/**
 * Runs this process's edits of a file one after another. The last component of
 * `path` must not be a symlink.
 */
export async function queueEdit<T>(
  path: string,
  signal: AbortSignal | undefined,
  edit: () => Promise<T>,
): Promise<T> {
  // The file's own inode will not do: it may not exist, and saving replaces it.
  const parent = isGranted("read", dirname(path)) && find(dirname(path), stat);
  const key = parent ? `${parent.dev}:${parent.ino}/${basename(path)}` : path;
  return await EDITS.run(key, async () => {
    if (deno || !IS_WINDOWS) return edit();
    // Node on Windows: lock before opening, since a process that waits with the
    // file open would block the rename.
    const release = await holdName(key.toLowerCase(), signal);
    return edit().finally(release);
  }, signal);
}

/**
 * Waits until no other process has the lock of an open file. It lasts until the
 * file is closed and the result is called. Where the system offers no lock
 * there is none, and an edit finds out before it commits that it is not alone.
 */
export async function lock(
  file: DiskFile,
  signal: AbortSignal | undefined,
): Promise<() => void> {
  if (deno) {
    const ask = (): Promise<boolean> => file.tryLock().catch(() => true);
    while (!await abortable(ask(), signal)) await sleep(POLL_MS);
    return ignore;
  }
  const { dev, ino } = file.stat();
  return holdName(`${dev}-${ino}`, signal);
}

/** Node has no file locks, but only one process can listen on a name. */
async function holdName(
  key: string,
  signal: AbortSignal | undefined,
): Promise<() => void> {
  const name = `${IS_WINDOWS ? "\\\\.\\pipe\\" : "\0"}tartan-${key}-`;
  for (;; await sleep(POLL_MS)) {
    signal?.throwIfAborted();
    const server = builtin<typeof Net>("net")
      .createServer((socket) => socket.destroy());
    const error = await new Promise<{ code?: string } | void>((resolve) =>
      server.on("error", resolve)
        // Some versions pad a shorter name, and others do not.
        .listen({ path: name.padEnd(107, "0"), exclusive: true }, resolve)
    );
    if (error?.code !== "EADDRINUSE") return () => void server.close(ignore);
  }
}
