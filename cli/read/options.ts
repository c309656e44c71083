import type { Compression, ReadOptions } from "../../mod.ts";
import type { Command } from "../parse/command.ts";
import type { Run } from "../run.ts";

/**
 * The compression formats that we decompress with an external program. `reader`
 * is the program, and `magic` is the format's first bytes.
 */
// deno-fmt-ignore
const BY_PROGRAM = [
  { name: "compress", reader: "gzip", magic: [0x1f, 0x9d] },
  { name: "lz4",      reader: "lz4",  magic: [0x04, 0x22, 0x4d, 0x18] },
  { name: "lz4",      reader: "lz4",  magic: [0x02, 0x21, 0x4c, 0x18] },
  { name: "lzop",     reader: "lzop", magic: [0x89, 0x4c, 0x5a, 0x4f, 0x00] },
];

/**
 * Builds the read options from the flags. `start` is the format detected from
 * the first bytes. No plug-ins are loaded for "tar", or for "gzip" without
 * `-I`.
 */
export async function readOptions(
  { command: { flags }, report, signal }: Run,
  start?: "tar" | "gzip" | "other",
): Promise<ReadOptions> {
  const filter = flags["use-compress-program"];
  const isCore = start === "tar" || (start === "gzip" && !filter);
  return {
    plugins: isCore ? [] : await plugins(filter),
    ...endOptions(flags),
    onWarning: report.warn,
    signal,
  };
}

/** Builds the options for handling the end marker from the flags. */
export function endOptions(
  flags: Command["flags"],
): Pick<ReadOptions, "ignoreZeros" | "requireEndMarker"> {
  return {
    ignoreZeros: "ignore-zeros" in flags
      ? true
      : "no-ignore-zeros" in flags
      ? false
      : undefined,
    requireEndMarker: "allow-missing-end" in flags ? false : undefined,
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
