// What this machine offers the benchmarks: runtimes, and places for files.

import { existsSync, statfsSync } from "node:fs";
import { cpus, tmpdir } from "node:os";
import type { Runtime } from "./contestants.ts";
import { run } from "./measure.ts";

const TMPFS_MAGIC = 0x01021994;

const isTmpfs = (path: string): boolean =>
  statfsSync(path).type === TMPFS_MAGIC;

const FOLDERS = ["/dev/shm", tmpdir(), "/var/tmp"].filter(existsSync);

/** A folder in memory, if there is one. */
export const TMPFS: string | undefined = FOLDERS.find(isTmpfs);

/** A folder on a real disk, if there is one. `TMPDIR` can choose it. */
export const DISK: string | undefined = FOLDERS.find((it) => !isTmpfs(it));

export const PROCESSOR: string = `${navigator.hardwareConcurrency} × ${
  cpus()[0].model
}`;

/** A runtime's version, or `undefined` if it is not installed. */
export function versionOf(runtime: Runtime): string | undefined {
  if (runtime === "Deno") return Deno.version.deno;
  try {
    return run([runtime.toLowerCase(), "--version"]).replace(/^v/, "");
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return undefined;
    throw error;
  }
}
