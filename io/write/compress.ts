import { quote, TarError } from "../../codec/error.ts";
import { type Bytes, toBytes } from "../stream/bytes.ts";
import type { WriteOptions } from "./input.ts";
import type { BuiltIn } from "../compression/compression.ts";
import { gzip } from "../compression/gzip/gzip.ts";
import { zstd } from "../compression/zstd/native.ts";

/** Compresses an archive as the options say, if they do. */
export async function* compress(
  input: AsyncIterable<Bytes>,
  { compression, level }: WriteOptions,
): AsyncGenerator<Bytes> {
  if (!compression) return yield* input;
  const chosen = typeof compression === "object" && compression.compress
    ? compression
    : builtIn(compression, level);
  for await (const chunk of chosen.compress!(input, level)) {
    yield toBytes(chunk);
  }
}

/** {@link compress}, in memory. */
export function compressSync(
  bytes: Bytes,
  { compression, level }: WriteOptions,
): Bytes {
  if (!compression) return bytes;
  return builtIn(compression, level).compressSync(bytes, level);
}

function builtIn(choice: string | { name: string }, level?: number): BuiltIn {
  const name = typeof choice === "string" ? choice : choice.name;
  const found = [gzip, zstd].find((known) => known.name === name);
  if (!found) {
    const message = `Cannot compress with ${
      quote(String(name))
    }: use "gzip", "zstd" or a plug-in that has compress()`;
    throw new TarError("unsupported", message);
  }
  const [min, max] = found.levels;
  if (level === undefined) return found;
  if (Number.isInteger(level) && level >= min && level <= max) return found;
  const message =
    `Cannot compress at level ${level}: ${name} has ${min} to ${max}`;
  throw new TarError("unsupported", message);
}
