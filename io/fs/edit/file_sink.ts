import { basename, dirname } from "@std/path";
import { quote, TarError } from "../../../codec/error.ts";
import type { Bytes } from "../../stream/bytes.ts";
import { ignore } from "../../stream/feed.ts";
import { isSliceOver, nextSlice } from "../../stream/time_slice.ts";
import type { Sink } from "../../write/writer.ts";
import * as system from "../system.ts";
import { File, isGranted, quietly, type Stat } from "../system.ts";

const PIECE = 2 ** 20;

/** Writes into a file from a given offset on, and can go back. */
export class FileSink implements Sink {
  readonly copies = true;
  /** How many bytes have been written. */
  size = 0;
  /** The first bytes, which are held back for the caller to write. */
  readonly held: Bytes;
  readonly #file: File;
  readonly #base: number;

  constructor(file: File, base = 0, held = 0) {
    this.#file = file;
    this.#base = base;
    this.held = new Uint8Array(held);
  }

  write(chunk: Uint8Array): void {
    this.#put(this.size, chunk);
    this.size += chunk.length;
  }

  async splice(distance: number, length: number, bytes: Bytes): Promise<void> {
    const start = this.size - distance;
    // A header grows only for a size of 8 GiB, which takes a PAX record.
    const growth = bytes.length - length;
    for (
      let end = this.size;
      growth > 0 && end > start + length;
      end -= PIECE
    ) {
      const from = Math.max(start + length, end - PIECE);
      this.#put(from + growth, this.#get(from, end - from));
      if (isSliceOver()) await nextSlice();
    }
    this.#put(start, bytes);
    this.size += growth;
  }

  #put(at: number, bytes: Uint8Array): void {
    const count = Math.max(0, Math.min(this.held.length - at, bytes.length));
    if (count > 0) this.held.set(bytes.subarray(0, count), at);
    this.#file.write(bytes.subarray(count), this.#base + at + count);
  }

  #get(at: number, length: number): Bytes {
    const bytes = new Uint8Array(length);
    this.#file.read(bytes, this.#base + at);
    bytes.set(this.held.subarray(at, at + length));
    return bytes;
  }
}

/** Copies a range of a file to a sink. */
export async function copyRange(
  file: File,
  [start, end]: [number, number],
  sink: Sink,
  signal?: AbortSignal,
): Promise<void> {
  const buffer = new Uint8Array(Math.min(PIECE, Math.max(0, end - start)));
  for (let at = start; at < end; at += PIECE) {
    const piece = buffer.subarray(0, Math.min(PIECE, end - at));
    if (file.read(piece, at) < piece.length) {
      throw system.ioError("read", file.path, new Error("it has shrunk"));
    }
    await sink.write(piece);
    if (isSliceOver()) await nextSlice();
    signal?.throwIfAborted();
  }
}

/** The archives that this process is writing, so that no tree includes one. */
const outputs = new Set<{ name: string; stat: Stat }>();

/** Whether a file is an archive that is being written, or its old version. */
export function isBeingWritten(path: string, { dev, ino }: Stat): boolean {
  for (const { name, stat } of outputs) {
    if (stat.ino === ino && stat.dev === dev && name === basename(path)) {
      return true;
    }
  }
  return false;
}

/** Keeps a file out of every tree while `work` runs. */
export async function asOutput<T>(
  path: string,
  stat: Stat | undefined,
  work: () => Promise<T>,
): Promise<T> {
  const output = stat && { name: basename(path), stat };
  if (output) outputs.add(output);
  try {
    return await work();
  } finally {
    if (output) outputs.delete(output);
  }
}

/** By archive file, the last of the changes that are waiting their turn. */
const turns = new Map<string, Promise<unknown>>();

/** Runs this process's changes to one file one after another. */
export function inTurn<T>(path: string, change: () => Promise<T>): Promise<T> {
  const key = system.absolute(path);
  const result = (turns.get(key) ?? Promise.resolve()).then(change);
  const done: Promise<unknown> = result.catch(ignore).then(() =>
    turns.get(key) === done && turns.delete(key)
  );
  turns.set(key, done);
  return result;
}

/** Whether Deno grants what it takes to make a file beside this one. */
export function mayReplace(path: string): boolean {
  const directory = dirname(system.absolute(path));
  return isGranted("read", directory) && isGranted("write", directory);
}

/** Where a path leads, whether or not a file is there yet. */
function destinationOf(path: string): string {
  if (system.find(path, system.stat)) return system.realpath(path);
  if (!system.find(path)) return system.absolute(path);
  return destinationOf(system.absolute(system.readlink(path), dirname(path)));
}

/** Makes a file beside `path`, and only once it is whole puts it there. */
export async function replaceFile(
  path: string,
  fill: (sink: FileSink) => Promise<void>,
  fsync: boolean | undefined,
): Promise<void> {
  const target = destinationOf(path);
  const old = system.find(target);
  // Renaming would get past a file's write protection.
  if (old) new File(path, "r+").close();
  if (!mayReplace(target) && isGranted("write", target)) {
    const message = `Cannot replace ${
      quote(path)
    } in one step: that takes --allow-read and --allow-write for ${
      quote(dirname(target))
    }`;
    throw new TarError("io", message, { path });
  }
  const temporary = `${dirname(target)}/${system.temporaryName()}`;
  let file: File | undefined;
  try {
    const open = file = new File(temporary, "wx+", old && old.mode & 0o777);
    if (old) {
      // Only root may give a file away; anyone else keeps it.
      quietly(() => open.chown(old.uid, old.gid));
      open.chmod(old.mode & 0o777);
    }
    const write = (): Promise<void> => fill(new FileSink(open));
    await asOutput(target, old, () => asOutput(temporary, open.stat(), write));
    if (fsync) await open.sync();
    open.close();
    system.moveTo(target, temporary);
  } catch (error) {
    quietly(() => file?.close());
    if (file) quietly(() => system.unlink(temporary));
    throw system.blameOn(path, temporary, error);
  }
  if (fsync) await system.syncDirectory(dirname(target));
}
