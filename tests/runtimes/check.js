// Runs in each runtime. The module "cases" is made by runtimes_test.ts.

import * as compressions from "../../io/compression/mod.ts";
import { readTar, writeTar } from "../../mod.ts";
import cases from "cases";

const plugins = Object.values(compressions);

async function* chunks(base64) {
  const bytes = Uint8Array.from(atob(base64), (c) => c.charCodeAt(0));
  for (let at = 0; at < bytes.length; at += 30_001) {
    yield bytes.subarray(at, at + 30_001);
  }
}

/** The SHA-256 of all the content, or the error's code. */
async function outcome(source) {
  try {
    const bodies = [];
    for await (const entry of readTar(source, { plugins })) {
      bodies.push(await entry.bytes());
    }
    const all = await new Blob(bodies).arrayBuffer();
    const hash = new Uint8Array(await crypto.subtle.digest("SHA-256", all));
    return [...hash].map((byte) => byte.toString(16).padStart(2, "0")).join("");
  } catch (error) {
    return error.code ?? error.stack;
  }
}

/** The outcome of each case, as JSON. */
export async function check() {
  const outcomes = {};
  for (const name in cases) outcomes[name] = await outcome(chunks(cases[name]));
  const entries = readTar(chunks(cases.xz), { plugins });
  outcomes.written = await outcome(writeTar(entries, { compression: "gzip" }));
  return JSON.stringify(outcomes);
}
