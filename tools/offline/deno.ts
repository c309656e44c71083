// Runs a deno subcommand for the tasks. Where JSR is out of reach, it says so
// and swaps in the stand-ins for @std. TARTAN_IMPORT_MAP names a map outright
// or, if empty, none; it is set for the child, so that tests can start Deno too.

import { fileURLToPath } from "node:url";

async function chooseImportMap(): Promise<string> {
  try {
    const response = await fetch("https://jsr.io/@std/path/meta.json", {
      signal: AbortSignal.timeout(2000),
    });
    await response.body?.cancel();
    if (response.ok) return "";
  } catch {
    // Out of reach is what this is here to find.
  }
  console.error("JSR is out of reach; tools/offline stands in for @std.");
  return fileURLToPath(new URL("import_map.json", import.meta.url));
}

const map = Deno.env.get("TARTAN_IMPORT_MAP") ?? await chooseImportMap();
const [subcommand, ...rest] = Deno.args;
// `deno task tar` works where it was typed, and not in the project's root.
const isCommand = rest.includes("cli/main.ts");
const args = rest.map((arg) =>
  arg === "cli/main.ts" ? Deno.realPathSync(arg) : arg
);
const child = new Deno.Command(Deno.execPath(), {
  args: [subcommand, ...(map ? [`--import-map=${map}`] : []), ...args],
  cwd: isCommand ? Deno.env.get("INIT_CWD") : undefined,
  env: { TARTAN_IMPORT_MAP: map },
}).spawn();
// The child hears Ctrl-C too, and must be left the time to clean up.
Deno.addSignalListener("SIGINT", () => child.kill("SIGINT"));
Deno.exit((await child.status).code);
