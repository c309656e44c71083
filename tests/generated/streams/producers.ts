// The streams that a case hands over, and the bytes that they give.

import { Buffer } from "node:buffer";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { Readable } from "node:stream";
import { generator } from "../random.ts";
import { HUGE, type Producer } from "./case.ts";
import { pause, Planned, type Scene } from "./scene.ts";

type Chunk = Uint8Array<ArrayBuffer>;
/** Gives the next chunk, or nothing at the end. */
type Pull = () => Promise<Chunk | undefined>;
export type Stream = ReadableStream<Uint8Array> | AsyncIterable<Uint8Array>;

let noise: Uint8Array | undefined;

/** The content of the entry at `index`, which gzip cannot shrink. */
export function contentOf(index: number, size: number): Uint8Array {
  if (!noise) {
    const random = generator(1);
    const period = Uint8Array.from({ length: 100_003 }, () => random(256));
    noise = new Uint8Array(Buffer.alloc(HUGE + 100, period).buffer);
  }
  return noise.subarray(index, index + size);
}

/** Makes a stream of `bytes`, of which it gives at least `least`. Hand it over at once. */
export function produce(
  scene: Scene,
  plan: Producer,
  bytes: Uint8Array,
  least = 0,
): Stream {
  const share = Math.floor(bytes.length * plan.percent / 100);
  if (plan.fate !== "ends") bytes = bytes.subarray(0, Math.max(share, least));
  if (plan.kind === "child") return childOutput(scene, plan, bytes);
  const pull = puller(scene, plan, bytes);
  if (plan.kind === "node") return nodeStream(scene, plan, pull);
  if (plan.kind === "iterable") return iterable(scene, pull);
  return webStream(scene, plan, pull);
}

function puller(scene: Scene, plan: Producer, bytes: Uint8Array): Pull {
  const length = Math.ceil(bytes.length / plan.chunks);
  let at = 0;
  return async () => {
    scene.step();
    await pause(plan.pace);
    if (plan.fate === "unopened") return failToOpen(scene, plan);
    if (at < bytes.length) {
      const chunk = bytes.slice(at, at += length);
      scene.pulled += chunk.length;
      return chunk;
    }
    if (plan.fate === "fails") throw new Planned(scene, "failed");
    if (plan.fate !== "silent") return undefined;
    scene.onSilence();
    return new Promise(() => {});
  };
}

async function failToOpen(scene: Scene, { pace }: Producer): Promise<never> {
  await scene.track("opening", pause(pace === "timer" ? pace : "task"));
  throw new Planned(scene, "failed to open");
}

function webStream(scene: Scene, plan: Producer, pull: Pull): Stream {
  let isEnded = false;
  scene.handOver("a web stream", () => isEnded);
  const fail = (error: unknown): never => {
    isEnded = true;
    throw error;
  };
  const source: UnderlyingDefaultSource<Chunk> = {
    start: () =>
      plan.fate === "unopened" && failToOpen(scene, plan).catch(fail),
    async pull(controller) {
      const chunk = await pull().catch(fail);
      if (isEnded) return;
      if (chunk) return controller.enqueue(chunk);
      isEnded = true;
      controller.close();
      if (controller instanceof ReadableByteStreamController) {
        controller.byobRequest?.respond(0);
      }
    },
    cancel: () => void (isEnded = true),
  };
  if (plan.kind === "web bytes") Object.assign(source, { type: "bytes" });
  return new ReadableStream(source, { highWaterMark: 0 });
}

function iterable(scene: Scene, pull: Pull): Stream {
  return {
    [Symbol.asyncIterator]() {
      // Until now it held nothing that needs ending.
      let isEnded = false;
      scene.handOver("an iterator", () => isEnded);
      const end = (): IteratorResult<Chunk> => {
        isEnded = true;
        return { done: true, value: undefined };
      };
      return {
        next: () =>
          pull().then(
            (value) => value ? { value } : end(),
            (error) => (end(), Promise.reject(error)),
          ),
        return: () => Promise.resolve(end()),
      };
    },
  };
}

function nodeStream(scene: Scene, plan: Producer, pull: Pull): Stream {
  if (plan.fate === "drained") return drained;
  const stream = new Readable({
    // As `fs.createReadStream` fails, even if it is destroyed meanwhile.
    construct: plan.fate === "unopened"
      ? (done) => void failToOpen(scene, plan).catch(done)
      : undefined,
    read() {
      pull().then(
        (chunk) => this.push(chunk ?? null),
        (error) => this.destroy(error),
      );
    },
  });
  if (plan.fate === "destroyed") stream.destroy();
  scene.handOver("a Node stream", () => stream.destroyed);
  return stream;
}

// It is shared, since draining takes time and a hand-over must not.
const drained = Readable.from([Buffer.from("gone")], { objectMode: false });
await once(drained.setMaxListeners(0).resume(), "close");

function childOutput(scene: Scene, plan: Producer, bytes: Uint8Array): Stream {
  const file = Deno.makeTempFileSync({ dir: scene.directory });
  Deno.writeFileSync(file, bytes);
  const line = plan.fate === "silent" ? 'cat "$0"; exec sleep 60' : 'cat "$0"';
  const child = spawn("sh", ["-c", line, file], {
    stdio: ["ignore", "pipe", "ignore"],
  });
  const exited = once(child, "exit");
  if (plan.fate === "silent") scene.onSilence(50);
  scene.handOver("a child's output", () => child.stdout.destroyed);
  scene.defer(() => (child.stdout.destroy(), child.kill(), exited));
  return child.stdout;
}
