import { RECORD_SIZE } from "../../codec/block.ts";
import { WRITE_FORMATS } from "../../codec/encoder.ts";
import { compressionBySuffix } from "../../io/compression/suffixes.ts";
import { fileRecordSize } from "../../io/write/options.ts";
import type { WriteRules } from "../../io/write/writer.ts";
import type { WriteFormat, WriteOptions } from "../../mod.ts";
import { nodeProcess } from "../host.ts";
import { type Command, NEED_PAX, recordSize } from "../parse/command.ts";
import { usage } from "../parse/flags.ts";

type Flags = Command["flags"];

/** Our formats, and GNU tar's other names for two of them. */
const FORMATS = new Map<string, WriteFormat>([
  ...WRITE_FORMATS.map((name) => [name, name as WriteFormat] as const),
  ["oldgnu", "gnu"],
  ["posix", "pax"],
]);

/**
 * The compression formats that `-a` can choose. Each except lz4 also has a flag
 * with the same name.
 */
const COMPRESSIONS = [
  "gzip",
  "bzip2",
  "xz",
  "zstd",
  "lzip",
  "lzma",
  "lzop",
  "lz4",
  "compress",
];

/** The programs whose names differ from their formats' names. */
const PROGRAMS: Partial<Record<string, string>> = {
  lzma: "xz -Flzma",
  // Without -f, compress fails on data that it cannot make smaller.
  compress: "compress -f",
};

/** Builds the write options from the flags. */
export async function writeOptions(command: Command): Promise<WriteOptions> {
  const { flags } = command;
  if (!["name", "none", "inode"].includes(flags.sort ?? "name")) {
    throw usage(`--sort takes name, none or inode, not "${flags.sort}"`);
  }
  const options: WriteOptions = {
    format: formatOf(flags),
    reproducible: "reproducible" in flags,
    compression: await compressionOf(flags),
    mtime: "clamp-mtime" in flags ? undefined : await timeOf(flags),
    // The directory walk already removes a leading "/" or "../" from names.
    // `--transform` may add one on purpose, so the writer must allow it.
    allowUnsafePaths: "absolute-names" in flags || "transform" in flags,
    recordSize: recordSize(command),
  };
  // To match GNU tar's bytes, pad to a full record even when compressing.
  if (writeRules(command, options).gnuOwner !== undefined) {
    options.recordSize ??= RECORD_SIZE;
  }
  return { ...options, recordSize: fileRecordSize(options) };
}

/**
 * With `--format=gnu` and without `--reproducible`, tells the writer to match
 * GNU tar's output byte for byte.
 */
export function writeRules(
  { flags }: Command,
  { format, reproducible }: WriteOptions,
): Pick<WriteRules, "gnuOwner"> {
  if (format !== "gnu" || reproducible) return {};
  return { gnuOwner: "numeric-owner" in flags ? "" : "root" };
}

function formatOf(flags: Flags): WriteFormat | undefined {
  const needsPax = NEED_PAX.find((name) => name in flags);
  if (flags.format === undefined) return needsPax ? "pax" : undefined;
  const format = FORMATS.get(flags.format);
  if (!format) {
    throw usage(
      `--format takes one of ${
        WRITE_FORMATS.join(", ")
      }, not "${flags.format}"`,
    );
  }
  if (!needsPax || format === "pax") return format;
  throw usage(`--${needsPax} needs --format=pax, not ${flags.format}`);
}

/** The time from `--mtime` or, under `--reproducible`, from SOURCE_DATE_EPOCH. */
export async function timeOf(flags: Flags): Promise<Date | undefined> {
  if (flags.mtime !== undefined) {
    return (await import("../parse/date.ts")).parseDate("mtime", flags.mtime);
  }
  const epoch = "reproducible" in flags && nodeProcess().env.SOURCE_DATE_EPOCH;
  if (!epoch) return undefined;
  if (/^\d+$/.test(epoch)) return new Date(Number(epoch) * 1000);
  throw new Error(`SOURCE_DATE_EPOCH must be whole seconds, not "${epoch}"`);
}

async function compressionOf(
  flags: Flags,
): Promise<WriteOptions["compression"]> {
  const filter = flags["use-compress-program"];
  const named = COMPRESSIONS.filter((name) => name in flags);
  if (named.length + (filter ? 1 : 0) > 1) {
    throw usage("Two compressions are asked for; give one");
  }
  const bySuffix = "auto-compress" in flags
    ? compressionBySuffix(flags.file ?? "")
    : undefined;
  const name = filter || (bySuffix !== "none" && bySuffix) || named[0];
  // As in GNU tar, a suffix such as .tgz selects compression only with -a.
  if (!name) return "none";
  if (!filter && !COMPRESSIONS.includes(name)) {
    throw usage(`-a cannot write ${name}; name a program with -I`);
  }
  if (!filter && (name === "gzip" || name === "zstd")) return name;
  const { program } = await import("../program.ts");
  return program(filter || (PROGRAMS[name] ?? name));
}
