// Holds extraction with a worker to the same results as without one: with a real
// thread, and with a stand-in that is always late, and dies at any step.

import fs from "node:fs";
import { generator } from "../random.ts";
import type { Case, Entry, Extract } from "./cases.ts";
import { CaseMaker } from "./generate.ts";
import { runExtraction } from "./extract.ts";
import { OTHER, SELF } from "./users.ts";

const DEATH = new Error("The worker was killed");
const Thread = globalThis.Worker;

/** Enough files to start the worker, which then gets the case's own entries. */
const PRELUDE: Entry[] = Array.from(
  { length: 257 },
  (_, i) => ({ path: `prelude/files/${i}` }),
);

/** Makes the prelude a small part of the archive, which then seems to have many more files. */
const POSTLUDE: Entry = {
  path: "prelude/files/large",
  size: 2 ** 21,
};

/** How many calls the stand-ins have made, and at which one the next dies. */
const fate = { steps: 0, deathAt: Infinity };

/** Runs a worker's code on this thread. It starts at once, and takes each task a turn of the event loop late. */
class LateWorker {
  onmessage: ((event: { data: unknown }) => void) | undefined;
  onerror: ((event: object) => void) | undefined;
  readonly #receive: (event: { data: unknown }) => void;
  #hasStarted = false;
  #isDead = false;

  constructor(url: string) {
    const code = decodeURIComponent(url.slice(url.indexOf(",") + 1));
    const step =
      <A extends unknown[], R>(call: (...args: A) => R) => (...args: A): R => {
        if (this.#isDead) throw DEATH;
        const result = call(...args);
        this.#isDead = ++fate.steps === fate.deathAt;
        if (!this.#isDead) return result;
        // A thread that dies runs no `finally`, and leaves its state as it is.
        if (result instanceof Deno.FsFile) result.close();
        throw DEATH;
      };
    const openSync = (path: string, options: Deno.OpenOptions): object => {
      const file = step(Deno.openSync)(path, options);
      return {
        writeSync: step((bytes: Uint8Array) =>
          file.writeSync(bytes.subarray(0, 20))
        ),
        utimeSync: step(file.utimeSync.bind(file)),
        close: () => (file.close(), step(() => {})()),
      };
    };
    const calls = {
      openSync,
      linkSync: step(Deno.linkSync),
      renameSync: step(Deno.renameSync),
      removeSync: step(Deno.removeSync),
    };
    const nodeFs = new Proxy(fs, {
      get: (_, name: "closeSync") =>
        name === "closeSync" ? fs[name] : step(fs[name]),
    });
    const store = (...args: [Int32Array, number, number]): unknown =>
      this.#isDead || Atomics.store(...args);
    this.#receive = new Function(
      "globalThis, postMessage, Atomics",
      `let onmessage; ${code}; return (event) => onmessage(event);`,
    )(
      { Deno: calls, process: { getBuiltinModule: () => nodeFs } },
      (data: unknown) => {
        if (this.#isDead) throw DEATH;
        this.onmessage?.({ data });
      },
      { store, load: Atomics.load, add: Atomics.add },
    );
  }

  postMessage(message: unknown): void {
    const data = structuredClone(message);
    const receive = (): void => {
      try {
        if (!this.#isDead) this.#receive({ data });
      } catch (error) {
        this.#isDead = true;
        this.onerror?.({ message: String(error), preventDefault() {} });
      }
    };
    if (this.#hasStarted) setTimeout(receive);
    else receive();
    this.#hasStarted = true;
  }

  terminate(): void {
    this.#isDead = true;
  }
}

/** A real thread, which has started by the time that its first message has been posted. */
class ReadyThread extends Thread {
  override postMessage(message: unknown): void {
    super.postMessage(message);
    while (message instanceof Int32Array && Atomics.load(message, 0) === 0) {
      Atomics.wait(message, 0, 0, 1);
    }
  }
}

function moved(entry: Entry): Entry {
  const { type, path, linkPath } = entry;
  return {
    ...entry,
    path: `prelude/top/${path}`,
    linkPath: type === "hardlink" ? `prelude/top/${linkPath}` : linkPath,
  };
}

/**
 * Puts an older version of the entries into the destination. The worker replaces a
 * file only after another file in its directory, so such a file comes before each entry.
 */
function overOldFiles(given: Case, entries: Entry[]): void {
  const primers = entries.map(({ path }, i) => ({
    path: path.replace(/[^/]*$/, `primer${i}`),
    time: 3,
  }));
  given.entries = entries.flatMap((entry, i) => [primers[i], entry]);
  const older = given.entries.map((entry): Entry =>
    entry.type ? entry : { ...entry, size: 41, time: 1 }
  );
  given.out = { ...given.out, entries: older };
}

/** Makes the last entry a link whose file is left out, and must be read again. */
function endWithOpenLink(given: Case, step: Extract): void {
  step.without = { name: "prelude/left-out", by: "exclude" };
  given.entries.unshift({ path: step.without.name, size: 9 });
  given.entries.push({
    path: "prelude/last",
    type: "hardlink",
    linkPath: step.without.name,
  });
}

/** Runs the cases numbered from `first` on, and counts the ways that each was run. */
export async function fuzzFileWorker(
  count: number,
  first: number,
): Promise<Map<string, number>> {
  const counts = new Map<string, number>();
  for (let seed = first; seed < first + count; seed++) {
    const given = new CaseMaker(seed).extraction();
    const { fault: _f, refused: _r, command: _c, spelling: _s, ...step } =
      given.steps[0];
    given.steps = [step];
    // In a new directory of their own, the entries are all fit for the worker.
    const own = seed % 4 ? given.entries.map(moved) : given.entries;
    if (seed % 3 === 0) overOldFiles(given, own);
    else given.entries = own;
    given.entries = PRELUDE.concat(given.entries, POSTLUDE);
    if (seed % 5 === 0) endWithOpenLink(given, step);
    const run = async (way: string, Worker: unknown): Promise<string> => {
      Object.assign(globalThis, { Worker });
      counts.set(way, (counts.get(way) ?? 0) + 1);
      fate.steps = 0;
      const { tree, events, ...rest } = await runExtraction(
        given,
        seed % 2 ? OTHER : SELF,
      );
      const isOwn = (line: string): boolean => !line.includes("files/");
      return JSON.stringify({
        ...rest,
        tree: tree.filter(isOwn),
        events: events.filter(isOwn),
        all: [tree.length, events.length],
      });
    };
    const expected = await run("off", undefined);
    const check = async (way: string, Worker: unknown): Promise<void> => {
      const found = await run(way, Worker);
      if (found === expected) return;
      throw new Error(
        `With the worker ${way} (step ${fate.deathAt}):\n${found}\nWithout it:\n${expected}\n` +
          `Repeat it with deno task fuzz 1 ${seed} worker`,
      );
    };
    fate.deathAt = Infinity;
    await check("late", LateWorker);
    const { steps } = fate;
    if (steps === 0) continue;
    fate.deathAt = 1 + generator(seed)(steps);
    await check("killed", LateWorker);
    if (seed % 8 === 1) await check("on a thread", ReadyThread);
  }
  Object.assign(globalThis, { Worker: Thread });
  return counts;
}
