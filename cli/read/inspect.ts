import { isHeader } from "../../codec/block.ts";
import { dialectOf } from "../../codec/dialect.ts";
import { checksum, createCodec } from "../../codec/mod.ts";
import { Reader } from "../../io/read/reader.ts";
import { detectTar, type TarEntry, TarError } from "../../mod.ts";
import { DIALECTS } from "../../schema/dialects.ts";
import {
  BLOCK_SIZE,
  type Field,
  type Layout,
  TYPE_FLAGS,
} from "../../schema/mod.ts";
import { listedName, permissions } from "../output/listing.ts";
import { escape } from "../output/terminal.ts";
import type { Run } from "../run.ts";
import { withInput } from "./input.ts";

const BYTES_WIDTH = 28;

/** `--detect` */
export async function detect(run: Run): Promise<void> {
  const found = await withInput(run, ({ bytes }, how) => detectTar(bytes, how));
  const { report, command: { flags } } = run;
  if (!found) {
    return report.fail(`${flags.file ?? "The input"} is not a tar archive`);
  }
  const { format, compression = null } = found;
  if ("json" in flags) report.line(JSON.stringify({ format, compression }));
  else report.line(`${format} tar, ${compression ?? "uncompressed"}`);
}

/** `--inspect` */
export async function inspect(run: Run): Promise<void> {
  const { report } = run;
  const onHeader = (block: Uint8Array, offset: number): void =>
    report.line(describeBlock(block, offset).join("\n"));
  await withInput(run, async (input, options) => {
    let count = 0;
    try {
      for await (const entry of new Reader(input, { ...options, onHeader })) {
        count++;
        report.line(describeEntry(entry, count).join("\n"));
      }
      report.line(`End of the archive, after ${entries(count)}.`);
    } catch (error) {
      if (error instanceof TarError && error.offset !== undefined) {
        report.line(
          `It goes wrong at byte ${error.offset}, after ${entries(count)}.`,
        );
      }
      throw error;
    }
  });
}

function entries(count: number): string {
  return `${count} ${count === 1 ? "entry" : "entries"}`;
}

function describeBlock(block: Uint8Array, offset: number): string[] {
  const format = dialectOf(block);
  const isSound = isHeader(block);
  const layout: Layout = DIALECTS[format].layout;
  const values: Record<string, unknown> = createCodec(layout).decode(block);
  const rows = Object.entries(layout).map(([name, field]) => {
    const meaning = name === "checksum"
      ? isSound
        ? "correct"
        : `WRONG: the sum is ${checksum(block).toString(8).padStart(6, "0")}`
      : interpret(name, values[name]);
    return row(
      field.offset,
      field.width,
      name,
      showBytes(block, field),
      meaning,
    );
  });
  return [
    `Header at byte ${offset} (block ${offset / BLOCK_SIZE}): ${
      isSound ? format : `damaged, shown as ${format}`
    }`,
    row("offset", "width", "field", "bytes", "meaning"),
    ...rows,
    "",
  ];
}

function row(
  ...[offset, width, name, bytes, meaning]: (string | number)[]
): string {
  const place = `${offset}`.padStart(8) + `${width}`.padStart(6);
  return `${place}  ${`${name}`.padEnd(11)}${
    `${bytes}`.padEnd(BYTES_WIDTH)
  } ${meaning}`.trimEnd();
}

/** A field's bytes: plain ASCII as it is, NUL as a dot, the rest in hex. */
function showBytes(block: Uint8Array, { offset, width }: Field): string {
  const shown = [...block.subarray(offset, offset + width)].map((byte) => {
    if (byte === 0) return "·";
    if (byte === 0x20) return "␣";
    if (byte > 0x20 && byte < 0x7f) return String.fromCharCode(byte);
    return `\\x${byte.toString(16).padStart(2, "0")}`;
  }).join("").replace(/·{5,}$/, (nuls) => `·×${nuls.length}`);
  return shown.length > BYTES_WIDTH
    ? `${shown.slice(0, BYTES_WIDTH - 1)}…`
    : shown;
}

function interpret(name: string, value: unknown): string {
  if (name === "typeflag") {
    return Object.entries(TYPE_FLAGS).find(([, flag]) => flag === value)?.[0] ??
      "unknown";
  }
  if (typeof value === "string") return value && `"${escape(value)}"`;
  if (typeof value !== "number") return "";
  if (Number.isNaN(value)) return "NOT A NUMBER";
  if (name === "mode") return permissions(value);
  const date = name.endsWith("time") && value !== 0 &&
    new Date(value * 1000).toJSON();
  return date ? date.replace(".000", "") : String(value);
}

function describeEntry(entry: TarEntry, count: number): string[] {
  const records = [...entry.pax ?? []].map(([keyword, value]) =>
    `  PAX ${escape(keyword)} = ${escape(value)}`
  );
  const extents = entry.sparse
    ? `, ${entry.sparse.length} extents of data`
    : "";
  const detail = entry.type === "file"
    ? `, ${entry.size} bytes${extents}`
    : entry.linkPath && ` to ${escape(entry.linkPath)}`;
  return [
    `Entry ${count}: ${listedName(entry)} (${entry.type}${detail})`,
    ...records,
    "",
  ];
}
