// Tests that need a directory, a program or a second Deno.

import { assertEquals } from "@std/assert";
import { createHash } from "node:crypto";
import { fileURLToPath } from "node:url";
import zlib from "node:zlib";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url)).replace(
  /\/$/,
  "",
);
export const IS_ROOT = Deno.uid() === 0;
export const HAS_ZSTD = (() => {
  try {
    return Reflect.get(zlib, "zstdCompressSync")("a").length > 0;
  } catch {
    return false;
  }
})();

const MAP = Deno.env.get("TARTAN_IMPORT_MAP");
/** The arguments that make a child Deno resolve imports as this one does. */
export const DENO_RUN = [
  "run",
  "--quiet",
  "--no-prompt",
  `--config=${ROOT}/deno.json`,
  ...(MAP ? [`--import-map=${MAP}`] : []),
];

export const sha256 = (bytes: Uint8Array) =>
  createHash("sha256").update(bytes).digest("hex");

interface RunOptions {
  cwd?: string;
  input?: Uint8Array;
  env?: Record<string, string>;
}

export const ENV = { LC_ALL: "C.UTF-8", TZ: "UTC", NO_COLOR: "1" };

export async function run(
  [program, ...args]: string[],
  { cwd, input, env }: RunOptions = {},
) {
  const child = new Deno.Command(program, {
    args,
    cwd,
    env: { ...ENV, ...env },
    stdin: input ? "piped" : "null",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
  const fed = input &&
    new Blob([input.slice()]).stream().pipeTo(child.stdin).catch(() => {});
  const [{ code, stdout, stderr }] = await Promise.all([child.output(), fed]);
  const decode = (bytes: Uint8Array) => new TextDecoder().decode(bytes);
  return {
    code,
    bytes: stdout,
    // Megabytes of an archive are slow to decode, and nobody asks for that.
    get out() {
      return decode(stdout);
    },
    err: decode(stderr),
  };
}

/** Runs a shell line that must succeed in silence on standard error. */
export async function sh(line: string, options?: RunOptions) {
  const result = await run(["bash", "-euo", "pipefail", "-c", line], options);
  assertEquals(
    [result.code, result.err],
    [0, ""],
    `${line}\n${result.code}: ${result.err}`,
  );
  return result;
}

/** Writes a script that has the library as `tar` and `fs`, and gives the command for it. */
export function script(directory: string, code: string, permissions = ["-A"]) {
  const path = `${directory}/script-${crypto.randomUUID()}.js`;
  Deno.writeTextFileSync(
    path,
    `import * as tar from "${ROOT}/mod.ts"; import * as fs from "${ROOT}/io/fs/mod.ts";
     ${code}`,
  );
  return [Deno.execPath(), ...DENO_RUN, ...permissions, path];
}

/** A script's first line, to go on as an ordinary user. Its modules are loaded by then. */
export const DROP_ROOT = !IS_ROOT ? "" : `
  const call = { parameters: ["u32"], result: "i32" };
  const libc = Deno.dlopen("libc.so.6", { setgid: call, setuid: call }).symbols;
  if (libc.setgid(65534) || libc.setuid(65534)) throw new Error("still root");`;

/** What {@link has} has found, since each probe starts a shell. */
const INSTALLED: Record<string, boolean> = {};

function has(program: string) {
  const probe = program === "GNU tar"
    ? "tar --version | grep GNU"
    : `command -v ${program}`;
  return INSTALLED[program] ??=
    new Deno.Command("sh", { args: ["-c", probe] }).outputSync().success;
}

/** Removes a tree. Only one with a locked directory is worth three processes. */
export async function removeTree(directory: string) {
  try {
    Deno.removeSync(directory, { recursive: true });
  } catch {
    await sh(`chmod -R u+rwx ${directory}; rm -rf ${directory}`);
  }
}

/** Runs in a fresh directory, in which it must leave no file open. */
export async function inDirectory(body: (directory: string) => unknown) {
  const directory = Deno.realPathSync(Deno.makeTempDirSync());
  try {
    await body(directory);
    assertEquals(openFiles(directory), []);
  } finally {
    await removeTree(directory);
  }
}

/** A test in a fresh directory. It is skipped, by name, without the programs it needs. */
export function diskTest(
  name: string,
  body: (directory: string) => unknown,
  needs: string[] = [],
) {
  const lacking = needs.filter((program) => !has(program));
  Deno.test({
    name: lacking.length
      ? `${name} (skipped: needs ${lacking.join(", ")})`
      : name,
    ignore: lacking.length > 0,
    fn: () => inDirectory(body),
  });
}

/** The files under a directory that this process has open. Only Linux tells. */
function openFiles(directory: string) {
  if (Deno.build.os !== "linux") return [];
  return [...Deno.readDirSync("/proc/self/fd")].flatMap(({ name }) => {
    try {
      const target = Deno.readLinkSync(`/proc/self/fd/${name}`);
      return target.startsWith(directory) ? [target] : [];
    } catch {
      return [];
    }
  });
}

/** A line for everything under a directory: its content and, with `full`, its metadata. */
export function snapshot(
  directory: string,
  { full = false } = {},
  prefix = "",
): string[] {
  const names = [...Deno.readDirSync(directory)].map(({ name }) => name).sort();
  return names.flatMap((name) => {
    const path = `${directory}/${name}`;
    const stat = Deno.lstatSync(path);
    const bytes = stat.isFile ? Deno.readFileSync(path) : undefined;
    const content = stat.isSymlink
      ? ` -> ${Deno.readLinkSync(path)}`
      : !bytes
      ? "/"
      : `: ${
        bytes.length < 40 ? new TextDecoder().decode(bytes) : sha256(bytes)
      }`;
    const seconds = Math.floor(+stat.mtime! / 1000);
    const age = Math.abs(Date.now() / 1000 - seconds) < 3600 ? "now" : seconds;
    const metadata = ` ${
      stat.mode!.toString(8)
    } ${stat.uid}:${stat.gid} ${age} ×${stat.nlink}`;
    const line = prefix + name + content + (full ? metadata : "");
    return [
      line,
      ...(stat.isDirectory
        ? snapshot(path, { full }, `${prefix}${name}/`)
        : []),
    ];
  });
}
