import type { WriteRules } from "../../io/write/writer.ts";
import type { WriteFormat, WriteOptions } from "../../mod.ts";
import { nodeProcess } from "../host.ts";
import { type Command, RECORD_SIZE, recordSize } from "../parse/command.ts";
import { usage } from "../parse/flags.ts";

type Flags = Command["flags"];

const FORMATS = new Map<string, WriteFormat>([
  ["v7", "v7"],
  ["ustar", "ustar"],
  ["gnu", "gnu"],
  ["oldgnu", "gnu"],
  ["pax", "pax"],
  ["posix", "pax"],
]);

const SUFFIXES = {
  gzip: /\.(gz|tgz|taz)$/,
  bzip2: /\.(bz2|tbz2?|tz2)$/,
  xz: /\.t?xz$/,
  zstd: /\.t?zst$/,
  lzip: /\.lz$/,
  lzma: /\.(lzma|tlz)$/,
  lzop: /\.lzo$/,
  lz4: /\.lz4$/,
  compress: /\.(ta)?Z$/,
};

/** The programs that are not called by their format's name. */
const PROGRAMS: Partial<Record<string, string>> = {
  lzma: "xz -Flzma",
  // Without -f, compress fails on what it cannot make smaller.
  compress: "compress -f",
};

/** What the flags say about how to write the archive. */
export async function writeOptions(command: Command): Promise<WriteOptions> {
  const { flags } = command;
  if (!["name", "none", "inode"].includes(flags.sort ?? "name")) {
    throw usage(`--sort takes name, none or inode, not "${flags.sort}"`);
  }
  return {
    format: formatOf(flags),
    reproducible: "reproducible" in flags,
    compression: await compressionOf(flags),
    mtime: "clamp-mtime" in flags ? undefined : await timeOf(flags),
    // Names from the disk are made safe before --transform has its say.
    allowUnsafePaths: "absolute-names" in flags || "transform" in flags,
  };
}

/** What the flags say about padding, and about being GNU tar to the byte. */
export function writeRules(
  command: Command,
  { format, reproducible }: WriteOptions,
): WriteRules {
  const size = recordSize(command);
  if (format !== "gnu" || reproducible) return { recordSize: size };
  const gnuOwner = "numeric-owner" in command.flags ? "" : "root";
  return { recordSize: size ?? RECORD_SIZE, gnuOwner };
}

function formatOf(flags: Flags): WriteFormat | undefined {
  const needsPax = ["pax-option", "xattrs", "acls"].find((name) =>
    name in flags
  );
  if (flags.format === undefined) return needsPax ? "pax" : undefined;
  const format = FORMATS.get(flags.format);
  if (!format) {
    throw usage(`--format takes v7, ustar, gnu or pax, not "${flags.format}"`);
  }
  if (!needsPax || format === "pax") return format;
  throw usage(`--${needsPax} needs --format=pax, not ${flags.format}`);
}

/** The time that `--mtime` states or, under `--reproducible`, the environment. */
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
  const named = Object.keys(SUFFIXES).filter((name) => name in flags);
  if (named.length + (filter ? 1 : 0) > 1) {
    throw usage("Two compressions are asked for; give one");
  }
  const bySuffix = "auto-compress" in flags &&
    Object.entries(SUFFIXES).find(([, suffix]) =>
      suffix.test(flags.file ?? "")
    );
  const name = filter || (bySuffix ? bySuffix[0] : named[0]);
  if (!name) return undefined;
  if (!filter && (name === "gzip" || name === "zstd")) return name;
  const { program } = await import("../program.ts");
  return program(filter || (PROGRAMS[name] ?? name));
}
