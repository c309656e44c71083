// Runs in each runtime. The module "cases" is made by runtimes_test.ts.

import * as compressions from "../../io/compression/mod.ts";
import { openTar, readTar, writeTar } from "../../mod.ts";
import cases from "cases";

const plugins = Object.values(compressions);

async function* chunks(base64) {
  const bytes = Uint8Array.from(atob(base64), (c) => c.charCodeAt(0));
  for (let at = 0; at < bytes.length; at += 30_001) {
    yield bytes.subarray(at, at + 30_001);
  }
}

/** The SHA-256 of all the content, or the error's code. */
async function outcome(source, open = readTar) {
  try {
    const bodies = [];
    for await (const entry of await open(source, { plugins })) {
      bodies.push(await entry.bytes());
    }
    const all = await new Blob(bodies).arrayBuffer();
    const hash = new Uint8Array(await crypto.subtle.digest("SHA-256", all));
    return [...hash].map((byte) => byte.toString(16).padStart(2, "0")).join("");
  } catch (error) {
    return error.code ?? error.stack;
  }
}

/** Opens an archive by an index that has been through JSON. */
async function seek(source, options) {
  const parts = [];
  for await (const chunk of source) parts.push(chunk);
  const blob = new Blob(parts);
  const index = await (await openTar(blob, { ...options, span: 2 ** 16 }))
    .index();
  return openTar(blob, {
    ...options,
    index: JSON.parse(JSON.stringify(index)),
  });
}

/** The outcome of each case, as JSON. */
export async function check() {
  const outcomes = {};
  for (const name in cases) {
    const read = await outcome(chunks(cases[name]));
    const sought = await outcome(chunks(cases[name]), seek);
    outcomes[name] = read === sought
      ? read
      : `${read}, but by seeking ${sought}`;
  }
  const entries = readTar(chunks(cases.xz), { plugins });
  outcomes.written = await outcome(writeTar(entries, { compression: "gzip" }));
  return JSON.stringify(outcomes);
}
