// One run of a case: the user's actions, and the checks that all calls share.

import { existsSync } from "node:fs";
import { setImmediate } from "node:timers";
import type { Case, Pace } from "./case.ts";

const MAX_READ_AHEAD = 16 * 2 ** 20;
// Counted in polls with no step between, so a loaded machine gets longer.
const PATIENCE = 500;
const POLL_MS = 10;
const TMPFS = existsSync("/dev/shm") ? "/dev/shm" : undefined;

/** An error that a case causes on purpose. */
export class Planned extends Error {
  readonly #scene: Scene;

  constructor(scene: Scene, message: string) {
    super(message);
    this.#scene = scene;
  }

  get scene(): Scene {
    return this.#scene;
  }
}

export const sleep = (ms: number): Promise<void> =>
  new Promise((resolve) => setTimeout(resolve, ms));

export async function pause(pace: Pace): Promise<void> {
  if (pace === "microtask") { for (let i = 0; i < 5; i++) await undefined; }
  if (pace === "task") await new Promise((resolve) => setImmediate(resolve));
  if (pace === "timer") await sleep(1);
}

/** How a call ended. It is `stopped` if its consumer did not stay to see. */
export type Outcome = "succeeded" | "rejected" | "stopped";

export class Scene {
  /** The first rule that was broken. */
  fault: { rule: string; detail?: unknown } | undefined;
  /** Bytes that the producers have given. */
  pulled = 0;
  /** Set once the call has failed, and must say so without being stopped. */
  isDoomed = false;
  hasLeft = false;
  /** Set once the consumer has left, and got no error for that. */
  hasLeftCleanly = false;
  readonly #case: Case;
  readonly #aborter = new AbortController();
  readonly #settled = Promise.withResolvers<void>();
  readonly #pending: string[] = [];
  readonly #handed: { name: string; isEnded(): boolean }[] = [];
  readonly #cleanups: (() => unknown)[] = [];
  #leave: (() => unknown) | undefined;
  #steps = 0;
  #reads = 0;
  #isStopped = false;
  #isOver = false;
  #directory: string | undefined;

  constructor(given: Case) {
    this.#case = given;
  }

  get signal(): AbortSignal {
    return this.#aborter.signal;
  }

  /** Resolves once the call has settled, or its consumer has gone. */
  get settled(): Promise<void> {
    return this.#settled.promise;
  }

  get directory(): string {
    return this.#directory ??= Deno.makeTempDirSync({ dir: TMPFS });
  }

  report(rule: string, detail?: unknown): void {
    this.fault ??= { rule, detail };
  }

  /** Notes a stream that the library must read to the end or cancel. */
  handOver(name: string, isEnded: () => boolean): void {
    this.#handed.push({ name, isEnded });
  }

  /** Notes a promise that must settle, either way. */
  track(name: string, promise: unknown): Promise<void> {
    this.#pending.push(name);
    const done = (): void =>
      void this.#pending.splice(this.#pending.indexOf(name), 1);
    return Promise.resolve(promise).then(done, done);
  }

  defer(cleanup: () => unknown): void {
    this.#cleanups.push(cleanup);
  }

  /** Says how the consumer leaves, which it may have decided to do already. */
  onLeave(leave: () => unknown): void {
    const leaveAndNote = async (): Promise<void> => {
      await leave();
      this.hasLeftCleanly = true;
    };
    this.#leave = () => this.track("leaving", leaveAndNote());
    if (this.hasLeft) this.#leave();
  }

  async leave(): Promise<void> {
    if (!this.hasLeft) await this.#leave!();
  }

  /** Counts a pull or a read, at any of which the user may stop. */
  step(): void {
    if (this.#steps++ === this.#case.stopAt) this.#stop();
  }

  /** A producer has fallen silent, so the user soon gives up. */
  onSilence(ms = 5): void {
    // It takes no signal, and is given all that it needs.
    if (this.#case.api === "detectTar") return;
    const timer = setTimeout(() => this.isDoomed || this.#stop(), ms);
    this.defer(() => clearTimeout(timer));
  }

  /** Waits for the consumer's next read, and says whether it is still there. */
  async mayRead(): Promise<boolean> {
    const { pace, stallAt, resumes } = this.#case.consumer!;
    if (this.#reads++ === stallAt) {
      await this.#stall();
      if (!resumes) return this.#stop(), false;
    }
    await pause(pace);
    this.step();
    return !this.hasLeft;
  }

  async #stall(): Promise<void> {
    for (let quiet = 0; quiet < 4; quiet++) {
      const before = this.pulled;
      await sleep(2);
      if (this.pulled > before) quiet = 0;
    }
    if (this.pulled > MAX_READ_AHEAD) {
      this.report("unbounded read-ahead", `${this.pulled} bytes`);
    }
  }

  #stop(): void {
    if (this.#isStopped || this.#isOver) return;
    this.#isStopped = true;
    if (this.#case.stop === "abort") {
      return this.#aborter.abort(new Planned(this, "aborted"));
    }
    this.hasLeft = true;
    // No user's loop is left from inside a producer's pull.
    if (this.#leave) queueMicrotask(this.#leave);
  }

  /** Makes the call, and waits until all that it began is over. */
  async play(call: () => Promise<Outcome>): Promise<Outcome | undefined> {
    let outcome: Outcome | undefined;
    this.step();
    const judged = call().then(
      (ended) => (outcome = ended) === "succeeded" && this.#checkSuccess(),
      (error) => (outcome = "rejected", this.#checkRejection(error)),
    );
    this.track("the call", judged.then(() => this.#settled.resolve()));
    await this.#untilEnded();
    // An error that nobody catches takes a turn or two to show.
    await pause("task");
    await pause("task");
    this.#isOver = true;
    for (const cleanup of this.#cleanups) await cleanup();
    if (this.#directory) Deno.removeSync(this.#directory, { recursive: true });
    return outcome;
  }

  async #untilEnded(): Promise<void> {
    for (let polls = 0, seen = this.#steps;; polls++) {
      const open = this.#handed.find(({ isEnded }) => !isEnded());
      const [pending] = this.#pending;
      if (!pending && !open) return;
      if (seen !== this.#steps) [polls, seen] = [0, this.#steps];
      if (polls > PATIENCE) {
        return this.report(
          pending ? `${pending} never settles` : `${open!.name} is left open`,
        );
      }
      await sleep(polls < 3 ? 1 : POLL_MS);
    }
  }

  #hasFate(pattern: RegExp): boolean {
    const { source, entries } = this.#case;
    return [source, ...entries.map(({ body }) => body)]
      .some((producer) => producer && pattern.test(producer.fate));
  }

  #isFlawed(): boolean {
    const { flaw = "none", source } = this.#case;
    // A source that falls silent may never get to the second archive.
    return flaw !== "none" && flaw !== "right digest" &&
      !(flaw === "second archive" && source!.fate === "silent");
  }

  #checkSuccess(): void {
    const { api, mistake, stop, stopAt } = this.#case;
    if (this.#hasFate(/drained|destroyed/)) {
      this.report("a used-up stream is accepted");
    } else if (
      this.#hasFate(api === "detectTar" ? /unopened/ : /fails|unopened/)
    ) {
      this.report("a stream's error is lost");
    } else if (mistake !== "none") this.report("a mistake is accepted");
    else if (this.#isFlawed()) this.report("a flawed archive is accepted");
    else if (stop === "abort" && stopAt === 0) {
      this.report("an abort is ignored");
    }
  }

  #checkRejection(error: unknown): void {
    // The library words these errors itself.
    if (this.#case.mistake !== "none" || this.hasLeft) return;
    if (this.#hasFate(/drained|destroyed/)) return;
    const codes = {
      "no end marker": "truncated",
      "second archive": "bad-header",
      "wrong digest": "bad-checksum",
    };
    const expected = codes[this.#case.flaw as keyof typeof codes];
    if (expected && (error as { code?: string }).code === expected) return;
    if (!(error instanceof Planned)) this.report("an unexpected error", error);
  }
}
