import process from "node:process";
import { main } from "../../../cli/main.ts";

/** Runs the command in this process. It rejects with what a failure printed. */
export async function runCommand(
  args: (string | false | undefined)[],
): Promise<void> {
  let printed = "";
  const [{ writeSync }, { write }] = [Deno.stderr, process.stderr];
  Deno.stderr.writeSync = (bytes) => {
    printed += new TextDecoder().decode(bytes);
    return bytes.length;
  };
  // A terminal is written to this way.
  process.stderr.write = (text: string | Uint8Array) => !!(printed += text);
  try {
    const status = await main(args.filter((arg) => typeof arg === "string"));
    if (status !== 0) throw new Error(`Status ${status}: ${printed.trim()}`);
  } finally {
    Deno.stderr.writeSync = writeSync;
    process.stderr.write = write;
  }
}
