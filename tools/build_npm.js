// Builds dist/ for npm: JavaScript and types, with the stand-ins for @std. It is
// JavaScript itself, since npm runs it on Node 20 when installing from git.

import { rmSync, writeFileSync } from "node:fs";
import { bundleCode } from "./npm/code.js";
import { bundleDeclarations } from "./npm/declarations.js";

rmSync("dist", { recursive: true, force: true });
await bundleDeclarations("dist");
await bundleCode("dist");
writeFileSync(
  "dist/tartan.js",
  `#!/usr/bin/env node
import process from "node:process";
import { main } from "./cli/main.js";
process.exit(await main(process.argv.slice(2)));
`,
  { mode: 0o755 },
);
