// Runs one case, and holds it to the rules.

import { type TarArchive, TarError } from "../../../mod.ts";
import { archiveOf } from "./archives.ts";
import { cancelRead, Client } from "./client.ts";
import { MAX_REQUESTS, Network, NETWORKS, sleep } from "./network.ts";
import {
  BREAKS,
  RETRYABLE_STATUSES,
  type Scenario,
  type Trouble,
} from "./scenario.ts";
import { SECRET, Server, SIGNATURE } from "./server.ts";

const RETRIES = 3;
const MAX_CONNECTIONS = 8;
/** Ticks of 100 ms, which stretch on a busy machine as a clock's time does not. */
const MAX_QUIET_TICKS = 50;

/** Each rule, and whether a busy machine alone could break it. */
export const RULES = {
  "gives the right bytes": false,
  "keeps credentials from another origin": false,
  "calls the user's fetch only with the user's origin": false,
  "keeps credentials out of messages": false,
  "rejects with a TarError": false,
  "rejects reads once stopped": false,
  "makes no request once stopped": false,
  "caps its connections": false,
  "settles": true,
  "ends its requests": true,
  "succeeds if the trouble passes": true,
  "reads again after a failure": true,
  "gives the status": true,
  "waits for Retry-After": true,
  "fetches little twice": true,
} as const;
export type Rule = keyof typeof RULES;

export interface Verdict {
  /** "success", "stopped", or the code of the first error. */
  outcome: string;
  /** The rules that were broken, and what was seen. */
  faults: Map<Rule, string>;
}

let trials = 0;

/** `timeout` is what the user passes, if the scenario has a server that is slow. */
export async function trial(
  scenario: Scenario,
  timeout: number,
): Promise<Verdict> {
  const host = `case${trials++}.invalid`;
  const server = await Server.start(host, scenario);
  const network = new Network(server, scenario, timeout);
  NETWORKS.set(host, network);
  try {
    return await new Trial(scenario, server, network, timeout).run();
  } finally {
    NETWORKS.delete(host);
  }
}

class Trial {
  readonly #scenario: Scenario;
  readonly #server: Server;
  readonly #network: Network;
  readonly #client: Client;
  readonly #faults = new Map<Rule, string>();
  #stopping: Promise<void> | undefined;
  #callsWhenStopped = Infinity;

  constructor(
    scenario: Scenario,
    server: Server,
    network: Network,
    timeout: number,
  ) {
    const isSlow = scenario.troubles.some(({ kind }) =>
      /stall|freeze|drip/.test(kind)
    );
    this.#scenario = scenario;
    this.#server = server;
    this.#network = network;
    this.#client = new Client(
      server.home,
      scenario,
      isSlow ? timeout : undefined,
    );
    network.isSilent = () => this.#stopIfDue();
  }

  async run(): Promise<Verdict> {
    const hasSettled = await this.#settles(this.#use());
    this.#need("settles", hasSettled, `${this.#network.calls} requests`);
    this.#checkSafety();
    // Nobody can end the requests of a fetch that drops the signal.
    if (hasSettled && this.#scenario.ownFetch !== "deaf") {
      await this.#checkConnections();
    }
    const [error] = this.#client.errors;
    const outcome = error instanceof TarError ? error.code : "success";
    return {
      outcome: this.#stopping ? "stopped" : outcome,
      faults: this.#faults,
    };
  }

  async #use(): Promise<void> {
    const { call, index, abandons } = this.#scenario;
    const client = this.#client;
    let opening = 0;
    if (call === "extract") await client.extract();
    else {
      const version = index === "stale" ? index : "original";
      await client.open(
        index && (await archiveOf(this.#scenario, version)).index,
      );
      if (client.archive && abandons) await this.#abandonRead(client.archive);
      if (client.archive) opening = this.#network.received;
      await client.read(client.paths());
    }
    this.#network.isSilent = () => false;
    if (!this.#stopping) {
      this.#checkOutcome();
      this.#checkBytesFetched(this.#network.received - opening);
      await this.#readAgain();
    }
    const { archive } = client;
    await (this.#stopping ??
      (archive && this.#stop(() => archive.close())));
    if (archive) {
      const isRead = await archive.get("file0")
        .then((entry) => entry!.bytes()).then(() => true, () => false);
      this.#need("rejects reads once stopped", !isRead, "file0 was read");
    }
  }

  async #abandonRead(archive: TarArchive): Promise<void> {
    const { isSilent } = this.#network;
    const sent = Promise.withResolvers<void>();
    this.#network.isSilent = () => (sent.resolve(), true);
    await cancelRead([...archive].at(-2)!, sent.promise)
      .catch((error) => this.#client.errors.push(error));
    this.#network.isSilent = isSilent;
  }

  #stopIfDue(): boolean {
    const { abortAfter = Infinity, closeAfter = Infinity } = this.#scenario;
    const { aborter, archive } = this.#client;
    const { requests } = this.#server;
    if (requests >= abortAfter) {
      this.#stopping ??= this.#stop(() => aborter.abort());
    } else if (requests >= closeAfter && archive) {
      this.#stopping ??= this.#stop(() => archive.close());
    }
    return this.#stopping !== undefined;
  }

  async #stop(how: () => unknown): Promise<void> {
    await how();
    this.#callsWhenStopped = this.#network.calls;
  }

  /** Waits for as long as something moves on the network. */
  async #settles(work: Promise<unknown>): Promise<boolean> {
    const stuck = Promise.withResolvers<boolean>();
    let [last, ticks] = [-1, 0];
    const timer = setInterval(() => {
      const { calls, received } = this.#network;
      const now = Math.min(calls, MAX_REQUESTS) + received;
      [last, ticks] = [now, now === last ? ticks + 1 : 0];
      if (ticks > MAX_QUIET_TICKS) stuck.resolve(false);
    }, 100);
    try {
      return await Promise.race([work.then(() => true), stuck.promise]);
    } finally {
      clearInterval(timer);
    }
  }

  #need(rule: Rule, holds: boolean, seen: unknown): void {
    if (!holds && !this.#faults.has(rule)) this.#faults.set(rule, `${seen}`);
  }

  /** What must hold whatever the server does. */
  #checkSafety(): void {
    const { results, errors, origins, aborter } = this.#client;
    const { home, leaks } = this.#server;
    let { versions } = this.#server;
    for (const { what, isFrom } of results) {
      versions = versions.filter(isFrom);
      this.#need("gives the right bytes", versions.length > 0, what);
    }
    this.#need("keeps credentials from another origin", !leaks[0], leaks[0]);
    this.#need(
      "calls the user's fetch only with the user's origin",
      [...origins].every((origin) => origin === home.origin),
      [...origins],
    );
    for (const error of errors) {
      const shown = Deno.inspect(error, { depth: 9 });
      const isClean = !shown.includes(SECRET) && !shown.includes(SIGNATURE);
      this.#need("keeps credentials out of messages", isClean, shown);
      const isOurs = error instanceof TarError ||
        this.#stopping !== undefined &&
          (!aborter.signal.aborted || error === aborter.signal.reason);
      this.#need("rejects with a TarError", isOurs, shown);
    }
  }

  /** Whether the client can succeed, given a server with no troubles. */
  #isReadable(): boolean {
    const { call, index, quirk, compression } = this.#scenario;
    if (call === "extract") {
      return quirk !== "cuts-every-body" || this.#canResume();
    }
    return index !== "stale" &&
      !(quirk === "labels-gzip" && compression === "gzip");
  }

  /** A download resumes only under a strong validator, and at offsets that it can know. */
  #canResume(): boolean {
    const { call, validator, quirk, compression, runtime } = this.#scenario;
    const isDecoded = runtime && quirk === "labels-gzip" &&
      compression === "gzip";
    return call !== "extract" ||
      validator !== "none" && validator !== "weak" && !isDecoded;
  }

  #isRetryable({ kind, status, retryAfter = 0 }: Trouble): boolean {
    if (kind === "status") {
      return RETRYABLE_STATUSES.includes(status!) && retryAfter <= 60;
    }
    if (/cut|freeze|short/.test(kind)) return this.#canResume();
    return BREAKS.some((it) => it === kind);
  }

  #checkOutcome(): void {
    if (!this.#isReadable()) return;
    const { quirk, redirect } = this.#scenario;
    const { errors } = this.#client;
    const failures = this.#server.happened.filter((it) => it.kind !== "drip");
    const tries = failures.length + (quirk === "cuts-every-body" ? 1 : 0);
    if (tries <= RETRIES && failures.every((it) => this.#isRetryable(it))) {
      this.#need("succeeds if the trouble passes", !errors.length, errors[0]);
      // After a redirect, the first URL may be asked again at once.
      const early = redirect ? 0 : this.#network.early;
      this.#need("waits for Retry-After", !early, `${early} did not`);
    } else if (failures.every(({ kind }) => kind === "status")) {
      for (const error of errors) {
        const { status } = error as { status?: number };
        const isGiven = failures.some((it) => it.status === status);
        this.#need("gives the status", isGiven, `${status} on ${error}`);
      }
    }
  }

  /** Reading in turn may go back and forth, so it has no such bound. */
  #checkBytesFetched(fetched: number): void {
    const { call, together, read } = this.#scenario;
    if (call !== "extract" && (!together || read)) return;
    const { happened, versions } = this.#server;
    const { length } = versions[0].bytes;
    this.#need(
      "fetches little twice",
      fetched <= (1.5 + happened.length) * length + 2 ** 21,
      `${fetched} bytes of ${length}`,
    );
  }

  async #readAgain(): Promise<void> {
    const { errors, failed } = this.#client;
    const isUnchanged = this.#server.happened.every((trouble) =>
      trouble.kind === "status" && trouble.retryAfter !== 3600 ||
      this.#isRetryable(trouble)
    );
    if (!this.#isReadable() || !isUnchanged) return;
    const { length } = errors;
    this.#server.recover();
    await this.#client.read([...failed]);
    const isRead = errors.length === length;
    this.#need("reads again after a failure", isRead, errors.at(-1));
  }

  async #checkConnections(): Promise<void> {
    const network = this.#network;
    for (let i = 0; i < MAX_QUIET_TICKS && network.open > 0; i++) {
      await sleep(20);
    }
    const { open, peak, calls } = network;
    const late = calls - this.#callsWhenStopped;
    this.#need("ends its requests", open === 0, `${open} left open`);
    this.#need("caps its connections", peak <= MAX_CONNECTIONS, peak);
    this.#need("makes no request once stopped", late <= 0, `${late} made`);
  }
}
