import { isHeader } from "../../codec/block.ts";
import { DETECT } from "../../io/compression/framing.ts";
import { openPath } from "../../io/fs/file_source.ts";
import { fileType, stat } from "../../io/fs/system.ts";
import { Reader } from "../../io/read/reader.ts";
import { ByteReader } from "../../io/stream/byte_reader.ts";
import { abortable, Feed } from "../../io/stream/feed.ts";
import type { Compression, ReadOptions, TarEntry } from "../../mod.ts";
import { BLOCK_SIZE } from "../../schema/layout.ts";
import { isTerminal, standardInput } from "../host.ts";
import type { Report } from "../output/report.ts";
import type { Command } from "../parse/command.ts";
import { usage } from "../parse/flags.ts";

/** One run of the command: what was asked, where to say things, when to stop. */
export interface Run {
  command: Command;
  report: Report;
  signal: AbortSignal;
}

/** Formats that the system's program reads for us, by their first bytes. */
// deno-fmt-ignore
const BY_PROGRAM = [
  { name: "compress", reader: "gzip", magic: [0x1f, 0x9d] },
  { name: "lz4",      reader: "lz4",  magic: [0x04, 0x22, 0x4d, 0x18] },
  { name: "lz4",      reader: "lz4",  magic: [0x02, 0x21, 0x4c, 0x18] },
  { name: "lzop",     reader: "lzop", magic: [0x89, 0x4c, 0x5a, 0x4f, 0x00] },
];

/** What `-f` names. */
export function archiveKind({ flags }: Command): "standard" | "url" | "path" {
  const { file = "-" } = flags;
  if (file === "-") return "standard";
  return /^https?:\/\//i.test(file) && !("force-local" in flags)
    ? "url"
    : "path";
}

/** The path of the archive, for the modes that change one. */
export function archivePath(command: Command): string {
  if (archiveKind(command) === "path") return command.flags.file!;
  throw usage(`--${command.mode} needs a local file after -f`);
}

/** Whether the archive can be read again, and in any order. */
export function isSeekable(command: Command): boolean {
  const kind = archiveKind(command);
  return kind === "url" ||
    (kind === "path" && fileType(stat(command.flags.file!)) === "file");
}

/** How the flags say to read. A plain or gzipped archive needs no plug-in loaded. */
export async function readOptions(
  { command: { flags }, report, signal }: Run,
  head: Uint8Array = new Uint8Array(),
): Promise<ReadOptions> {
  const filter = flags["use-compress-program"];
  const isCore = isHeader(head) || (!filter && DETECT.gzip(head));
  return {
    plugins: isCore ? [] : await plugins(filter),
    ignoreZeros: "ignore-zeros" in flags,
    onWarning: report.warn,
    signal,
  };
}

async function plugins(filter: string | undefined): Promise<Compression[]> {
  if (filter) return [(await import("../program.ts")).program(filter)];
  const others = BY_PROGRAM.map(({ name, reader, magic }): Compression => ({
    name,
    detect: (head) => magic.every((byte, i) => head[i] === byte),
    async *decompress(input) {
      yield* (await import("../program.ts")).program(reader).decompress(input);
    },
  }));
  return [
    ...others,
    ...Object.values(await import("../../io/compression/mod.ts")),
  ];
}

/** Lends the archive's entries to `use`: by an index if the flags ask, or else in order. */
export async function withEntries<T>(
  run: Run,
  use: (entries: Feed<TarEntry>) => Promise<T>,
): Promise<T> {
  const { flags } = run.command;
  if ("use-index" in flags || "make-index" in flags) {
    const { openIndexed } = await import("./indexed.ts");
    return use(new Feed(await openIndexed(run)));
  }
  return withBytes(run, (input, options) => {
    const reader = new Reader(input, options);
    reader.lendsRuns = true;
    return use(new Feed(reader));
  });
}

/** Lends the archive's bytes to `use`, and moves the bar with what is read. */
export async function withBytes<T>(
  run: Run,
  use: (input: ByteReader, options: ReadOptions) => Promise<T>,
): Promise<T> {
  const { command, report, signal } = run;
  const input = await open(run);
  try {
    report.bar.total = input.supply.size;
    report.bar.follow(input);
    const head = await abortable(input.peek(BLOCK_SIZE), signal);
    const result = await use(input, await readOptions(run, head));
    const total = input.supply.size ?? input.position;
    if ("totals" in command.flags) report.totals("read", total);
    return result;
  } finally {
    await input.close();
  }
}

async function open({ command, signal }: Run): Promise<ByteReader> {
  const { file = "-" } = command.flags;
  switch (archiveKind(command)) {
    case "standard":
      if (!isTerminal(0)) return new ByteReader(standardInput());
      throw usage("An archive is not read from a terminal; name one with -f");
    case "path":
      return openPath(file);
    case "url": {
      const { download } = await import("../../io/source/http.ts");
      return download(archiveUrl(command), { signal });
    }
  }
}

/** The URL after `-f`. The runtime's own error would show its query. */
export function archiveUrl({ flags: { file = "" } }: Command): URL {
  if (URL.canParse(file)) return new URL(file);
  throw usage("The URL after -f is not valid");
}
