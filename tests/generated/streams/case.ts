// A case is plain data, made from random numbers. Zero always picks the simplest
// choice, so lowering the numbers shrinks the case.

import type { Random } from "../random.ts";

/** Larger than the read-ahead that is allowed. */
export const HUGE = 24 * 2 ** 20;

// Each table gives the weights of its choices.
// deno-fmt-ignore
const READERS = { readTar: 6, UntarStream: 3, "std UntarStream": 2, detectTar: 1, extract: 2, compareTar: 1 };
// deno-fmt-ignore
const WRITERS = { writeTar: 6, TarStream: 5, "std TarStream": 2, saveTar: 2, appendTar: 1, extractEntries: 2 };
const PACES = { prompt: 4, microtask: 2, task: 3, timer: 1 };
const KINDS = { web: 60, "web bytes": 20, iterable: 30, node: 85, child: 5 };
// deno-fmt-ignore
const FATES = { ends: 30, silent: 5, fails: 3, unopened: 2, drained: 1, destroyed: 1 };
// deno-fmt-ignore
const USES = { bytes: 6, readable: 6, skip: 2, "first chunk": 2, cancel: 2, returned: 1 };
const SUPPLIES = { array: 3, generator: 2, "late generator": 1 };
const WRITES = { "awaited writes": 1, "queued writes": 1 };
const MISTAKES = {
  none: 30,
  option: 1,
  misplaced: 1,
  entry: 2,
  destination: 2,
  plugin: 2,
};
const FLAWS = {
  none: 12,
  "no end marker": 1,
  "second archive": 1,
  "wrong digest": 2,
  "right digest": 2,
};
const STOPS = { abort: 1, leave: 1 };
const SIZES = [1, 0, 511, 512, 513, 3000, 20_000, 70_000, 300_000];

/** How long each step of a producer or a consumer takes. */
export type Pace = keyof typeof PACES;

/** A stream that the library is handed. */
export interface Producer {
  kind: keyof typeof KINDS;
  pace: Pace;
  /** How many chunks its bytes are cut into. */
  chunks: number;
  /** `unopened` fails without being pulled. The last two happen beforehand. */
  fate: keyof typeof FATES;
  /** How much it gives before it fails or falls silent. */
  percent: number;
}

export interface Entry {
  size: number;
  /** In reading, what the consumer does with the content. */
  use?: keyof typeof USES;
  /** In writing, the stream that gives the content, unless that is in memory. */
  body?: Producer;
  isUnsized?: boolean;
}

export interface Case {
  api: keyof typeof READERS | keyof typeof WRITERS;
  gzip: boolean;
  entries: Entry[];
  /** In reading, the stream that gives the archive. */
  source?: Producer;
  /** In reading, what is wrong with the archive, or what vouches for it. */
  flaw?: keyof typeof FLAWS;
  /** Whether `UntarStream` is asked for each entry early, and must wait until the one before has been read. */
  waits?: boolean;
  /** Whether only the file's name tells `saveTar` to use gzip. */
  isNamedTgz?: boolean;
  /** In writing, how the entries are handed over. */
  supply?: keyof typeof SUPPLIES | keyof typeof WRITES;
  /** A bad option, another call's option, a refused last entry, a path below a file, a failing plug-in. */
  mistake: keyof typeof MISTAKES;
  /** After `stallAt` reads it pauses, and then goes on, or stops for good. */
  consumer?: { pace: Pace; stallAt?: number; resumes?: boolean };
  /** How the user stops: at step `stopAt`, after a stall, or on silence. */
  stop: keyof typeof STOPS;
  stopAt?: number;
}

function pick<K extends string>(random: Random, weights: Record<K, number>): K {
  const choices = Object.keys(weights) as K[];
  let left = random(choices.reduce((sum, choice) => sum + weights[choice], 0));
  return choices.find((choice) => (left -= weights[choice]) < 0)!;
}

const oneIn = (random: Random, count: number): boolean =>
  random(count) === count - 1;

function makeProducer(random: Random): Producer {
  let kind = pick(random, KINDS);
  const fate = pick(random, FATES);
  if (fate === "drained" || fate === "destroyed") kind = "node";
  if (kind === "child" && fate !== "ends" && fate !== "silent") kind = "node";
  const pace = pick(random, PACES);
  const [chunks, percent] = [1 + random(12), Math.min(random(120), 100)];
  return { kind, pace, chunks, fate, percent };
}

function makeEntry(random: Random, isReading: boolean): Entry {
  const size = SIZES[random(SIZES.length)];
  const use = pick(random, USES);
  const [body, isUnsized] = [makeProducer(random), oneIn(random, 4)];
  if (random(5) === 0 || isReading) return isReading ? { size, use } : { size };
  return { size, body, isUnsized };
}

/** Makes a case. It always draws as many numbers, so each keeps its meaning. */
export function makeCase(random: Random): Case {
  const api = pick(random, { ...READERS, ...WRITERS });
  const isReading = api in READERS;
  const entries = [0, 1, 2, 3].map(() => makeEntry(random, isReading))
    .filter((_, i) => i === 0 || random(2) === 1);
  const source = makeProducer(random);
  const [supply, writes] = [pick(random, SUPPLIES), pick(random, WRITES)];
  const [stallAt, stopAt] = [random(5), random(1 + random(40))];
  const [stalls, isHuge] = [oneIn(random, 5), oneIn(random, 16)];
  const [flaw, waits] = [pick(random, FLAWS), oneIn(random, 2)];
  const made: Case = {
    api,
    gzip: oneIn(random, 3),
    entries,
    ...isReading
      ? { source, flaw, waits }
      : { supply: api.endsWith("TarStream") ? writes : supply },
    mistake: pick(random, MISTAKES),
    consumer: { pace: pick(random, PACES), resumes: oneIn(random, 2) },
    stop: pick(random, STOPS),
    ...oneIn(random, 3) && { stopAt },
  };
  if (stalls) made.consumer!.stallAt = stallAt;
  if (oneIn(random, 2) && api === "saveTar") made.isNamedTgz = made.gzip;
  fitToApi(made);
  if (stalls && isHuge && made.consumer) makeHuge(made);
  return made;
}

/** Takes out of a case what its call does not offer. */
function fitToApi(made: Case): void {
  const { api, source, mistake } = made;
  const isOnDisk = /extract|saveTar|appendTar|compareTar/.test(api);
  // Once a read of a whole entry has begun, only an abort can stop that.
  const readsWhole = made.entries.some(({ use }) =>
    use === "returned" || use === "bytes"
  );
  // A loop that is left still reads on, to check the digest.
  if (isOnDisk || readsWhole || made.flaw?.endsWith("digest")) {
    made.stop = "abort";
  }
  if (api.startsWith("std")) {
    // It takes no options.
    Object.assign(made, { stop: "leave", mistake: "none", waits: true });
    if (made.flaw?.endsWith("digest")) made.flaw = "none";
    if (!source) made.gzip = false;
  }
  made.waits &&= api.endsWith("UntarStream");
  for (const entry of made.entries) {
    if (made.waits && entry.use !== "cancel") entry.use = "readable";
  }
  // A compression that ends properly shows that nothing is missing.
  if (api === "detectTar" || made.gzip && made.flaw === "no end marker") {
    made.flaw = "none";
  }
  if (isOnDisk || api === "detectTar") delete made.consumer;
  if (api === "detectTar") {
    delete made.stopAt;
    // Often it gives its first header and no more.
    source!.percent = Math.max(2 * source!.percent - 100, 0);
  }
  if (api === "appendTar" || api === "extractEntries") made.gzip = false;
  if (api.endsWith("UntarStream") && source!.kind !== "web bytes") {
    source!.kind = "web";
    if (/drained|destroyed/.test(source!.fate)) source!.fate = "ends";
  }
  if (
    api === "detectTar" ||
    (mistake === "destination" && (!isOnDisk || api === "compareTar")) ||
    (/option|misplaced/.test(mistake) && api.endsWith("Stream")) ||
    (mistake === "plugin" &&
      (source || api === "appendTar" || api === "extractEntries"))
  ) made.mistake = "none";
}

/** Offers a stalled consumer more than may be read ahead. */
function makeHuge(made: Case): void {
  const entry = made.entries.at(-1)!;
  const producer = made.source ?? entry.body;
  if (!producer || producer.kind === "child") return;
  // Any other trouble would end the case before the stall.
  for (const { body } of made.entries) if (body) body.fate = "ends";
  made.mistake = "none";
  if (made.flaw) made.flaw = "none";
  delete made.stopAt;
  // Chunks smaller than the writer's own, which it sends before they are full.
  Object.assign(producer, { chunks: 384, fate: "ends" });
  // As from a network, with time for timers between two chunks.
  if (producer.pace === "microtask") producer.pace = "timer";
  entry.size = HUGE;
  if (made.source) entry.use = "readable";
  else entry.isUnsized = false;
  made.consumer!.resumes = false;
}
