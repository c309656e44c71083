// Calls a writer as a case says, and checks the archive that it makes.

import { Buffer } from "node:buffer";
import { appendTar, extractEntries, saveTar } from "../../../io/fs/mod.ts";
import * as std from "../../../io/std/mod.ts";
import {
  buildTar,
  parseTar,
  type TarInput,
  type TarInputs,
  TarStream,
  type WriteFormat,
  type WriteOptions,
  writeTar,
} from "../../../mod.ts";
import type { Case } from "./case.ts";
import { contentOf, produce } from "./producers.ts";
import { checkFiles, filesIn, MISPLACED } from "./reading.ts";
import { type Outcome, pause, Planned, type Scene } from "./scene.ts";

/** Makes an entry, whose body is open from then on. */
function inputOf(
  scene: Scene,
  { api, entries, mistake }: Case,
  i: number,
): TarInput {
  const { size, body, isUnsized } = entries[i];
  const isRefused = mistake === "entry" && i === entries.length - 1;
  const content = contentOf(i, size);
  if (api === "std TarStream") {
    const readable = body
      ? produce(scene, body, content)
      : new Blob([content.slice()]).stream();
    return {
      type: "file",
      path: `${i}`,
      size,
      readable: readable as ReadableStream<Uint8Array>,
    };
  }
  return {
    path: isRefused ? "../outside" : `${i}`,
    body: body ? produce(scene, body, content) : content.slice(),
    ...!isUnsized && { size },
  };
}

function inputsOf(scene: Scene, given: Case): TarInputs {
  if (given.supply !== "array") return generate(scene, given);
  return given.entries.map((_, i) => inputOf(scene, given, i));
}

async function* generate(scene: Scene, given: Case): AsyncGenerator<TarInput> {
  let isEnded = false;
  scene.handOver("the generator", () => isEnded);
  try {
    for (const i of given.entries.keys()) {
      scene.step();
      if (given.supply === "late generator" && i === given.entries.length - 1) {
        scene.onSilence();
        await scene.settled;
      }
      await pause(given.entries[i].body?.pace ?? "prompt");
      yield inputOf(scene, given, i);
    }
  } finally {
    isEnded = true;
  }
}

async function writeEach(
  scene: Scene,
  given: Case,
  writable: WritableStream<TarInput>,
): Promise<void> {
  const writer = writable.getWriter();
  for (const i of given.entries.keys()) {
    const written = writer.write(inputOf(scene, given, i));
    if (given.supply === "queued writes") scene.track("a write", written);
    else await written;
  }
  await writer.close();
}

/** A compressor that takes one chunk and fails, while a body may be silent. */
function failingPlugin(scene: Scene): WriteOptions["compression"] {
  return {
    name: "failing",
    async *compress(input) {
      yield (await input[Symbol.asyncIterator]().next()).value ?? Buffer.of();
      scene.isDoomed = true;
      throw new Planned(scene, "the plug-in failed");
    },
  };
}

export async function write(scene: Scene, given: Case): Promise<Outcome> {
  const { api, gzip, isNamedTgz, mistake } = given;
  const options: WriteOptions = {
    signal: scene.signal,
    ...gzip && { level: 1 },
    ...gzip && !isNamedTgz && { compression: "gzip" },
    ...mistake === "plugin" && { compression: failingPlugin(scene) },
    ...mistake === "option" && { format: "zip" as WriteFormat },
    ...mistake === "misplaced" && MISPLACED,
  };
  let archive: Uint8Array | undefined;
  if (api === "writeTar") {
    archive = await consume(scene, writeTar(inputsOf(scene, given), options));
  } else if (api === "extractEntries") {
    return await extractAll(scene, given);
  } else if (api.endsWith("TarStream")) {
    const { readable, writable } = api === "TarStream"
      ? new TarStream(options)
      : new std.TarStream();
    scene.track(
      "a write",
      writeEach(scene, given, writable as WritableStream<TarInput>),
    );
    archive = await consume(scene, readable);
  } else archive = await save(scene, given, options);
  if (!archive) return "stopped";
  if (gzip !== (archive[0] === 0x1f)) scene.report("wrong compression");
  const files = parseTar(archive, { requireEndMarker: true });
  if (api === "appendTar" && files.shift()?.path !== "old") {
    scene.report("wrong bytes", "the old member is gone");
  }
  checkFiles(scene, given, files);
  return "succeeded";
}

async function extractAll(scene: Scene, given: Case): Promise<Outcome> {
  const parent = `${scene.directory}/parent`;
  if (given.mistake === "destination") Deno.writeTextFileSync(parent, "");
  await extractEntries(inputsOf(scene, given), `${parent}/out`, {
    signal: scene.signal,
    ...given.mistake === "option" && { strip: -1 },
    ...given.mistake === "misplaced" && MISPLACED,
  });
  checkFiles(scene, given, filesIn(`${parent}/out`));
  return "succeeded";
}

async function save(
  scene: Scene,
  given: Case,
  options: WriteOptions,
): Promise<Uint8Array> {
  const file = `${scene.directory}/${given.isNamedTgz ? "a.tgz" : "archive"}`;
  Deno.writeFileSync(file, buildTar([{ path: "old" }]));
  const path = given.mistake === "destination" ? `${file}/below` : file;
  const call: typeof appendTar = given.api === "saveTar" ? saveTar : appendTar;
  await call(path, inputsOf(scene, given), options);
  return Deno.readFileSync(file);
}

/** Reads an archive, unless the consumer stops first. */
async function consume(
  scene: Scene,
  stream: ReadableStream<Uint8Array>,
): Promise<Uint8Array | undefined> {
  const reader = stream.getReader();
  scene.onLeave(() => reader.cancel());
  for (const chunks: Uint8Array[] = []; await scene.mayRead();) {
    const { done, value } = await reader.read();
    if (done) return scene.hasLeft ? undefined : Buffer.concat(chunks);
    chunks.push(value);
  }
}
