import { createReadStream, statSync } from "node:fs";
import { isatty } from "node:tty";
import { bzip2, xz } from "../../io/compression/mod.ts";
import { fileSource } from "../../io/fs/mod.ts";
import type { ReadOptions, TarSource } from "../../mod.ts";
import { type Command, usage } from "../parse/command.ts";
import { program } from "../program.ts";
import type { Report } from "../output/report.ts";
import { standardInput } from "../output/terminal.ts";

/** One run of the command: what was asked, where to say things, when to stop. */
export interface Run {
  command: Command;
  report: Report;
  signal: AbortSignal;
}

/** Whether `-f` names a URL. */
export function isUrl(file: string): boolean {
  return /^https?:\/\//i.test(file);
}

/** The path of the archive, for the modes that change one. */
export function archivePath({ flags: { file = "-" }, mode }: Command): string {
  if (file !== "-" && !isUrl(file)) return file;
  throw usage(`--${mode} needs a local file after -f`);
}

/** Opens the archive for `read`. It gets the path too, if that is all there is to it. */
export async function reading<T>(
  { command: { flags }, report, signal }: Run,
  read: (source: TarSource, options: ReadOptions, path?: string) => Promise<T>,
): Promise<T> {
  const { file = "-", "use-compress-program": filter } = flags;
  const { bar } = report;
  const options: ReadOptions = {
    plugins: filter ? [program(filter)] : [xz, bzip2],
    ignoreZeros: "ignore-zeros" in flags,
    onWarning: report.warn,
    signal,
  };
  let result: T;
  if (file !== "-" && !isUrl(file) && statSync(file).isFile()) {
    const source = fileSource(file);
    const size = bar.total = source.size;
    const watched = (offset: number, length: number): Promise<Uint8Array> => {
      bar.done = offset + length;
      return source.read(offset, length);
    };
    const path = report.stderr.isTerminal ? undefined : file;
    result = await read({ size, read: watched }, options, path);
    bar.done = size;
  } else {
    const chunks = (await open(file, report, signal))[Symbol.asyncIterator]();
    const next = async (): Promise<IteratorResult<Uint8Array>> => {
      const step = await chunks.next();
      bar.done += step.done ? 0 : step.value.length;
      return step;
    };
    result = await read({ [Symbol.asyncIterator]: () => ({ next }) }, options);
    await drain(next);
  }
  if ("totals" in flags) report.totals("read", bar.done);
  return result;
}

async function open(
  file: string,
  { bar }: Report,
  signal: AbortSignal,
): Promise<AsyncIterable<Uint8Array>> {
  if (file === "-") {
    if (isatty(0)) {
      throw usage("An archive is not read from a terminal; name one with -f");
    }
    return standardInput();
  }
  if (!isUrl(file)) {
    if (statSync(file).isDirectory()) {
      throw usage(`"${file}" is a directory, not an archive`);
    }
    return createReadStream(file);
  }
  const where = `Cannot download ${file.split("?")[0]}`;
  const response = await fetch(file, { signal }).catch((error: Error) => {
    throw new Error(
      `${where}: ${(error.cause as Error)?.message ?? error.message}`,
    );
  });
  if (!response.ok) {
    throw new Error(
      `${where}: the server answered ${response.status}; check the URL`,
    );
  }
  bar.total = Number(response.headers.get("content-length")) || undefined;
  return response.body ?? new Blob().stream();
}

/** Takes the padding after the end marker, lest its writer get a broken pipe. */
async function drain(
  next: () => Promise<IteratorResult<Uint8Array>>,
): Promise<void> {
  let isLate = false;
  let timer: ReturnType<typeof setTimeout> | undefined;
  const late = new Promise((resolve) => timer = setTimeout(resolve, 200));
  const drained = (async () => {
    while (!isLate && !(await next()).done);
  })();
  await Promise.race([late, drained.catch(() => {})]);
  isLate = true;
  clearTimeout(timer);
}
