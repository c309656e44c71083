// Holds extraction with a worker to the same results as without one: with a real
// thread, and with a stand-in that is always late, and dies at any step.

import type { ExtractOptions } from "../../../io/fs/mod.ts";
import { generator } from "../random.ts";
import { CaseMaker } from "./generate.ts";
import { runExtraction } from "./extract.ts";
import { OTHER, SELF } from "./users.ts";

const DEATH = new Error("The worker was killed");

/** How many calls the stand-ins have made, and at which one the next dies. */
const fate = { steps: 0, deathAt: Infinity };

/** Runs a worker's code on this thread, a turn of the event loop late. */
class LateWorker {
  onmessage: ((event: { data: unknown }) => void) | undefined;
  onerror: ((event: object) => void) | undefined;
  readonly #receive: (event: { data: unknown }) => void;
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
    const store = (...args: [Int32Array, number, number]): unknown =>
      this.#isDead || Atomics.store(...args);
    this.#receive = new Function(
      "globalThis, postMessage, Atomics",
      `let onmessage; ${code}; return (event) => onmessage(event);`,
    )(
      { Deno: { openSync } },
      (data: unknown) => {
        if (this.#isDead) throw DEATH;
        this.onmessage?.({ data });
      },
      { store, load: Atomics.load, add: Atomics.add },
    );
  }

  postMessage(message: unknown): void {
    const data = structuredClone(message);
    setTimeout(() => {
      try {
        if (!this.#isDead) this.#receive({ data });
      } catch (error) {
        this.#isDead = true;
        this.onerror?.({ message: String(error), preventDefault() {} });
      }
    });
  }

  terminate(): void {
    this.#isDead = true;
  }
}

/** Runs the cases numbered from `first` on, and counts the ways that each was run. */
export async function fuzzSecondCore(
  count: number,
  first: number,
): Promise<Map<string, number>> {
  const counts = new Map<string, number>();
  const Thread = globalThis.Worker;
  for (let seed = first; seed < first + count; seed++) {
    const given = new CaseMaker(seed).extraction();
    const { existing, strip, atomic, onError, hardLinks } = given.steps[0];
    given.steps = [{
      op: "extract",
      existing,
      strip,
      atomic,
      onError,
      hardLinks,
    }];
    const run = async (way: string, Worker: unknown): Promise<string> => {
      Object.assign(globalThis, { Worker });
      counts.set(way, (counts.get(way) ?? 0) + 1);
      fate.steps = 0;
      // With a listener for progress there is no worker.
      const options = { onProgress: undefined, forcesWorker: way !== "off" };
      const user = seed % 2 ? OTHER : SELF;
      return JSON.stringify(
        await runExtraction(given, user, options as ExtractOptions),
      );
    };
    const expected = await run("off", Thread);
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
    if (seed % 8 === 0) await check("on a thread", Thread);
    if (seed % 8 === 1) await check("absent", undefined);
  }
  Object.assign(globalThis, { Worker: Thread });
  return counts;
}
