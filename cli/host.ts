// Access to the current process: arguments, environment, signals and standard
// streams. On Deno we use Deno's own APIs, because loading `process` or a
// `node:` module takes longer than a small command does.

import type Process from "node:process";
import { decodeText } from "../codec/text.ts";
import { nodeFs, pauseSync } from "../io/fs/system/native.ts";
import { errno } from "../io/runtime/errors.ts";
import {
  builtin,
  type DenoNamespace,
  host,
  isPermitted,
  mayReadProc,
  probe,
} from "../io/runtime/host.ts";
import * as system from "../io/fs/system/calls.ts";

interface DenoStream {
  readable: ReadableStream<Uint8Array>;
  isTerminal(): boolean;
  writeSync(bytes: Uint8Array): number;
}

interface DenoApi extends DenoNamespace {
  args: string[];
  env: { get(name: string): string | undefined };
  stdin: DenoStream;
  stdout: DenoStream;
  stderr: DenoStream;
  uid(): number | null;
  exit(status: number): never;
  openSync(path: string, options: object): Output;
  addSignalListener(name: string, listener: () => void): void;
  removeSignalListener(name: string, listener: () => void): void;
}

const deno = host.Deno as DenoApi | undefined;
const STREAMS = ["stdin", "stdout", "stderr"] as const;

/**
 * Returns Node's `process`. On Deno, the first call loads it, which is slow.
 */
export function nodeProcess(): typeof Process {
  return host.process as typeof Process;
}

/** Runs the process's command line, and exits with its status. */
export async function runProcess(
  main: (args: string[]) => Promise<number>,
): Promise<void> {
  const status = await main(deno?.args ?? nodeProcess().argv.slice(2));
  (deno ?? nodeProcess()).exit(status);
}

/**
 * Returns an environment variable, or `undefined` if it is unset or Deno has no
 * permission to read it.
 */
export function variable(name: string): string | undefined {
  if (!isPermitted({ name: "env", variable: name })) return undefined;
  return deno ? deno.env.get(name) : nodeProcess().env[name];
}

/** Whether the command runs as root. It is false if Deno has no permission to tell. */
export function isRoot(): boolean {
  return isPermitted({ name: "sys", kind: "uid" }) &&
    (deno ? deno.uid() : nodeProcess().getuid?.()) === 0;
}

/** Adds a signal listener, and returns a function that removes it. */
export function onSignal(name: string, listener: () => void): () => void {
  if (deno) {
    deno.addSignalListener(name, listener);
    return () => deno.removeSignalListener(name, listener);
  }
  nodeProcess().on(name, listener);
  return () => nodeProcess().off(name, listener);
}

/** Whether SIGHUP was set to be ignored, as by `nohup`. */
export function ignoresHangUp(): boolean {
  const status = mayReadProc() &&
    probe(() => decodeText(system.readFile("/proc/self/status")));
  // Without /proc we guess: `nohup` always redirects standard error away from the
  // terminal.
  if (!status) return !isTerminal(2);
  // SIGHUP is the lowest bit of this mask.
  return /^SigIgn:\s*\w*[13579bdf]$/m.test(status);
}

export function isTerminal(fd: 0 | 1 | 2): boolean {
  return deno?.[STREAMS[fd]].isTerminal() ??
    builtin<typeof import("node:tty")>("tty").isatty(fd);
}

/**
 * Writes all the bytes to standard output or error, synchronously. It handles
 * EAGAIN, because another process that shares the pipe, such as npm, may have
 * made the pipe non-blocking.
 */
export function writeAll(fd: 1 | 2, bytes: Uint8Array): void {
  // Writing complete lines of up to 4 KiB to a pipe is atomic: all bytes are
  // written or none, so such a write is safe to retry.
  const isAtomic = bytes.length <= 4096 && bytes.at(-1) === 0x0a;
  for (let done = 0; done < bytes.length;) {
    const rest = bytes.subarray(done);
    try {
      done += (isAtomic ? standardStream(fd) : blockingStream(fd)).writeSync(
        rest,
      );
    } catch (error) {
      if (errno(error) !== "EAGAIN") throw error;
      // Deno does not report a partial write, so a retry would repeat bytes.
      if (deno && !isAtomic) {
        throw new Error(
          "Cannot write the output: another program has made it non-blocking; add | cat",
        );
      }
      pauseSync(1);
    }
  }
}

type Output = Pick<DenoStream, "writeSync">;

function standardStream(fd: 1 | 2): Output {
  return deno?.[STREAMS[fd]] ??
    { writeSync: (bytes) => nodeFs().writeSync(fd, bytes) };
}

/**
 * A cache of the streams used for non-atomic writes to standard output and
 * error.
 */
const BLOCKING: Partial<Record<1 | 2, Output>> = {};

function blockingStream(fd: 1 | 2): Output {
  BLOCKING[fd] ??= probe(() => reopened(fd)) ?? standardStream(fd);
  return BLOCKING[fd];
}

const O_NONBLOCK = 0o4000;

/**
 * On Deno on Linux, reopens a non-blocking pipe through /proc to get a blocking
 * one. Returns `undefined` in every other case.
 */
function reopened(fd: 1 | 2): Output | undefined {
  if (!deno || !mayReadProc()) return undefined;
  const info = decodeText(system.readFile(`/proc/self/fdinfo/${fd}`));
  const flags = parseInt(/^flags:\s*(\d+)/m.exec(info)![1], 8);
  const path = `/proc/self/fd/${fd}`;
  const isAtRisk = flags & O_NONBLOCK &&
    system.fileType(system.stat(path)) === "fifo";
  return isAtRisk ? deno.openSync(path, { append: true }) : undefined;
}

export function standardInput(): ReadableStream<Uint8Array> {
  return deno?.stdin.readable ??
    builtin<typeof import("node:stream")>("stream").Readable
      .toWeb(nodeProcess().stdin) as unknown as ReadableStream<Uint8Array>;
}
