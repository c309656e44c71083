// Does what a scenario's user does, and records what comes of it.

import { Buffer } from "node:buffer";
import { extract } from "../../../io/fs/mod.ts";
import {
  type ArchiveEntry,
  type HttpOptions,
  openTar,
  type TarArchive,
  type TarIndex,
} from "../../../mod.ts";
import { type Archive, SPAN, START } from "./archives.ts";
import { sleep, standIn } from "./network.ts";
import type { Scenario } from "./scenario.ts";
import { SECRET } from "./server.ts";

/** Something that was given out, and whether a version of the file agrees. */
export interface Result {
  what: string;
  isFrom(version: Archive): boolean;
}

export class Client {
  readonly results: Result[] = [];
  readonly errors: unknown[] = [];
  /** The paths whose reads rejected. */
  readonly failed: string[] = [];
  /** What the user's own fetch was called with. */
  readonly origins: Set<string> = new Set();
  readonly aborter: AbortController = new AbortController();
  archive?: TarArchive & { close?(): Promise<void> };
  readonly #scenario: Scenario;
  readonly #url: URL;
  readonly #options: HttpOptions & { timeout?: number };

  constructor(home: URL, scenario: Scenario, timeout: number | undefined) {
    const { headers, ownFetch, query, userinfo, abortAfter } = scenario;
    this.#scenario = scenario;
    this.#url = new URL(home);
    if (query) this.#url.search = `name=a(1).tar&sig=${SECRET}`;
    if (userinfo) Object.assign(this.#url, { username: "u", password: SECRET });
    this.#options = {
      timeout,
      headers: {
        ...headers && { "x-api-key": SECRET, cookie: SECRET, accept: "*/*" },
        ...scenario.embedded && { range: `bytes=${START}-` },
      },
      fetch: ownFetch && ((url, init) => this.#fetch(url, init)),
      signal: abortAfter === undefined ? undefined : this.aborter.signal,
    };
  }

  #fetch(url: URL, init: RequestInit): Promise<Response> {
    this.origins.add(new URL(url).origin);
    const headers = new Headers(init.headers);
    headers.set("x-token", SECRET);
    const signal = this.#scenario.ownFetch === "deaf" ? null : init.signal;
    return standIn(url, { ...init, headers, signal });
  }

  async extract(): Promise<void> {
    const out = Deno.makeTempDirSync();
    try {
      await extract(this.#url, out, this.#options);
      const paths = [...Deno.readDirSync(out)].map(({ name }) => name);
      this.#listed(paths);
      for (const path of paths) {
        this.#got(path, Deno.readFileSync(`${out}/${path}`));
      }
    } catch (error) {
      this.errors.push(error);
    } finally {
      Deno.removeSync(out, { recursive: true });
    }
  }

  async open(index: TarIndex | undefined): Promise<void> {
    const options = { ...this.#options, ...index ? { index } : { span: SPAN } };
    try {
      this.archive = await openTar(this.#url, options);
      this.#listed([...this.archive].map(({ path }) => path));
    } catch (error) {
      this.errors.push(error);
    }
  }

  /** The paths to read, in the scenario's order. */
  paths(): string[] {
    const all = [...this.archive ?? []].map(({ path }) => path);
    const every = (step: number, first: number): string[] =>
      all.filter((_, i) => i % step === first);
    switch (this.#scenario.order) {
      case "backwards":
        return all.reverse();
      case "scattered":
        return [3, 0, 5, 2, 6, 1, 4].flatMap((first) => every(7, first));
      case "few":
        return every(all.length > 40 ? 40 : 3, 1);
      default:
        return all;
    }
  }

  async read(paths: string[]): Promise<void> {
    const read = (path: string, i: number): Promise<void> =>
      this.#read(path, i).catch((error) => {
        this.errors.push(error);
        this.failed.push(path);
      });
    if (this.#scenario.together) await Promise.all(paths.map(read));
    else for (const [i, path] of paths.entries()) await read(path, i);
  }

  async #read(path: string, i: number): Promise<void> {
    const entry = await this.archive!.get(path, { follow: true });
    if (!entry) {
      this.results.push({ what: `no ${path}`, isFrom: () => false });
    } else if (this.#scenario.read === "slices") {
      const [start, end] = [entry.size >> 2, entry.size >> 1];
      this.#got(path, await entry.slice(start, end).bytes(), start, end);
    } else if (this.#scenario.read === "streams") {
      this.#got(path, Buffer.concat(await Array.fromAsync(entry.readable)));
    } else if (this.#scenario.read === "cancels" && i % 3 < 2) {
      await cancelRead(entry, sleep(i % 3));
    } else this.#got(path, await entry.bytes());
  }

  #listed(paths: string[]): void {
    this.results.push({
      what: `a list of ${paths.length} entries`,
      isFrom: ({ contents }) =>
        paths.length === contents.size && paths.every((it) => contents.has(it)),
    });
  }

  #got(path: string, bytes: Uint8Array, start?: number, end?: number): void {
    this.results.push({
      what: `${bytes.length} bytes of ${path}`,
      isFrom({ contents }): boolean {
        const expected = contents.get(path)?.subarray(start, end);
        return expected !== undefined && Buffer.compare(bytes, expected) === 0;
      },
    });
  }
}

/** Starts to read, and cancels once a chunk has come or `due` has resolved. */
export async function cancelRead(
  entry: ArchiveEntry,
  due: Promise<void>,
): Promise<void> {
  const reader = entry.readable.getReader();
  const reading = reader.read();
  await Promise.race([reading, due]);
  await Promise.all([reading, reader.cancel()]);
}
