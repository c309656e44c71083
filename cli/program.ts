import { spawn } from "node:child_process";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { errno } from "../io/runtime/errors.ts";
import { type Compression, TarError } from "../mod.ts";

/** Wraps an external program, such as `xz -9`, as a compression plug-in. */
export function program(command: string): Compression {
  return {
    name: command,
    detect: () => true,
    decompress: (input) => filter(`${command} -d`, input),
    compress: (input) => filter(command, input),
  };
}

async function* filter(
  command: string,
  input: AsyncIterable<Uint8Array>,
): AsyncGenerator<Uint8Array> {
  const stdio: ["pipe", "pipe", "inherit"] = ["pipe", "pipe", "inherit"];
  // Use a shell only if the command contains shell syntax. Without a shell,
  // Deno's --allow-run needs to allow only this program.
  const [name, ...args] = command.trim().split(/\s+/);
  const child = /["'\\$|&;<>=~]/.test(command)
    ? spawn(command, { stdio, shell: true })
    : spawn(name, args, { stdio });
  const failure = new Promise<string | undefined>((resolve) => {
    const missing = "it is not installed, or not on the PATH";
    child.on("error", (error) => {
      resolve(errno(error) === "ENOENT" ? missing : error.message);
    });
    child.on("close", (status, signal) => {
      const how = signal ?? `status ${status}`;
      resolve(status === 0 ? undefined : `it ended with ${how}`);
    });
  });
  let broken: { error: unknown } | undefined;
  async function* watched(): AsyncGenerator<Uint8Array> {
    const iterator = input[Symbol.asyncIterator]();
    while (true) {
      const step = await iterator.next().catch((error) => {
        broken = { error };
      });
      if (!step || step.done) return;
      yield step.value;
    }
  }
  try {
    if (child.pid !== undefined) {
      // If the program stops reading, its exit status is the error to report.
      const fed = pipeline(
        Readable.from(watched(), { objectMode: false }),
        child.stdin,
      )
        .then(() => true, () => false);
      yield* child.stdout;
      if (!await failure && !await fed) {
        throw new TarError(
          "compression",
          `Cannot use ${name}: it stopped reading its input`,
        );
      }
    }
    if (broken) throw broken.error;
    const why = await failure;
    if (why) throw new TarError("compression", `Cannot run ${name}: ${why}`);
  } finally {
    if (child.pid !== undefined && child.exitCode === null) child.kill();
  }
}
