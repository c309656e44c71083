import { statSync } from "node:fs";
import process from "node:process";
import type { WriteFormat, WriteOptions } from "../../mod.ts";
import { type Command, usage } from "../parse/command.ts";
import { program } from "../program.ts";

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
  compress: /\.(ta)?Z$/,
};

/** What the flags say about how to write the archive. */
export function writeOptions({ flags }: Command): WriteOptions {
  const format = FORMATS.get(flags.format ?? "");
  if (!format && "format" in flags) {
    throw usage(`--format takes v7, ustar, gnu or pax, not "${flags.format}"`);
  }
  if (!["name", "none", "inode"].includes(flags.sort ?? "name")) {
    throw usage(`--sort takes name, none or inode, not "${flags.sort}"`);
  }
  const reproducible = "reproducible" in flags;
  const epoch = reproducible && !("mtime" in flags) &&
    process.env.SOURCE_DATE_EPOCH;
  if (epoch && !/^\d+$/.test(epoch)) {
    throw new Error(`SOURCE_DATE_EPOCH must be whole seconds, not "${epoch}"`);
  }
  const time = epoch ? `@${epoch}` : flags.mtime;
  return {
    format,
    reproducible,
    compression: compression(flags),
    mtime: time === undefined ? undefined : parseTime(time),
    allowUnsafePaths: "absolute-names" in flags,
  };
}

function compression(flags: Flags): WriteOptions["compression"] {
  const filter = flags["use-compress-program"];
  const named = Object.keys(SUFFIXES).filter((name) => name in flags);
  if (named.length + (filter ? 1 : 0) > 1) {
    throw usage("Two compressions are asked for; give one");
  }
  const bySuffix = "auto-compress" in flags &&
    Object.entries(SUFFIXES).find(([, suffix]) =>
      suffix.test(flags.file ?? "")
    );
  const name = bySuffix ? bySuffix[0] : named[0];
  if (filter) return program(filter);
  if (name === undefined || name === "gzip" || name === "zstd") return name;
  return program(name);
}

function parseTime(text: string): Date {
  if (/^[/.]/.test(text)) return statSync(text).mtime;
  if (text === "now") return new Date();
  const [, before, day, time = "00:00", after] =
    /^(UTC )?(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?))? ?(Z|UTC|[+-]\d\d:?\d\d)?$/
      .exec(text.replace(/(?<=^(?:UTC )?\d{4}(?:-\d\d?)?)-(\d)\b/g, "-0$1")) ??
      [];
  const zone = before || after === "UTC" ? "Z" : after ?? "";
  const date = /^@-?\d+(\.\d+)?$/.test(text)
    ? new Date(Number(text.slice(1)) * 1000)
    : new Date(
      day
        ? `${day}T${time}${zone}`
        : /\b\d{4}\b/.test(text) && /[a-z]{3}/i.test(text)
        ? text
        : NaN,
    );
  if (!Number.isNaN(+date)) return date;
  throw usage(
    `--mtime takes a date such as 2024-01-31 12:00, @seconds or ./file, not "${text}"`,
  );
}
