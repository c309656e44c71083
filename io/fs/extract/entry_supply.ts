// Implements `Supply`, the source of an extraction's entries, for entries that
// the user passes in.

import { Budget } from "../../../codec/budget.ts";
import type { Extent } from "../../../codec/header.ts";
import type { Limits } from "../../../codec/limits.ts";
import { type EntryData, SliceBody } from "../../archive/slice.ts";
import { closing, closingOnError } from "../../runtime/abort.ts";
import { isSliceOver, nextSlice } from "../../runtime/time_slice.ts";
import { lengthOf } from "../../stream/body.ts";
import type { TarInputs } from "../../stream/tar_input.ts";
import { Entries } from "../../write/entries.ts";
import { type Policy, sourceLimits } from "./policy.ts";
import { Quota } from "./quota.ts";
import { eachRun } from "./runs.ts";
import type { Spool } from "./spool.ts";
import { type Arrival, type Demand, type Supply, toArrival } from "./supply.ts";

/**
 * Creates a `Supply` of a user's entries. If they are in an array or a set,
 * `list` is that collection, which allows a second pass over them.
 */
export function supplyEntries(
  entries: Entries<Arrival>,
  list: TarInputs | undefined,
  { policy, spool, isReadTwice }: Demand,
): Promise<Supply> | Supply {
  const supply = counted(entries, list, sourceLimits(policy));
  if (isReadTwice) return spoolEntries(supply, spool, policy);
  // `VerifyingSupply` may read the source to its end before anything is
  // written. `extractEntry` cannot do that, since it is called from inside the
  // user's loop over the source. `atomic` does not need it.
  return policy.atomic || policy.isOneOfMany
    ? supply
    : new VerifyingSupply(supply, spool, policy);
}

function counted(
  entries: Entries<Arrival>,
  list: TarInputs | undefined,
  limits: Limits,
): Supply {
  const budget = new Budget(limits);
  const count = (arrival: Arrival | undefined): Arrival | undefined => {
    if (!arrival) return undefined;
    const closable = { close: (why: unknown) => arrival.body.cancel(why) };
    closingOnError(closable, () => budget.addEntry(arrival.header, 0));
    return arrival;
  };
  return {
    again: list && (() => counted(new Entries(list, toArrival), list, limits)),
    poll: () => count(entries.poll()),
    next: () => entries.next().then(count),
    close: (reason) => entries.close(reason),
  };
}

/**
 * Keeps unverified content from being extracted. Entries are forwarded
 * unchanged until one is from a source whose `integrity` digest has not been
 * checked yet. That entry and all later ones are then read into the spool (a
 * temporary file) before any of them is returned.
 */
class VerifyingSupply implements Supply {
  again: Supply["again"];
  #supply: Supply;
  readonly #spool: Spool;
  readonly #policy: Policy;
  /**
   * An unverified entry that `poll` has read but not returned. `next` must copy
   * it to the spool.
   */
  #held: Arrival | undefined;
  #isFirst = true;

  constructor(supply: Supply, spool: Spool, policy: Policy) {
    this.#supply = supply;
    this.#spool = spool;
    this.#policy = policy;
    this.again = supply.again;
  }

  poll(): Arrival | undefined {
    const arrival = this.#supply.poll();
    if (arrival?.isUnverified) {
      this.#held = arrival;
      return undefined;
    }
    if (arrival) this.#isFirst = false;
    return arrival;
  }

  async next(): Promise<Arrival | undefined> {
    let arrival = this.#held ?? await this.#supply.next();
    this.#held = undefined;
    if (arrival?.isUnverified) {
      this.#supply = await spoolEntries(
        this.#supply,
        this.#spool,
        this.#policy,
        arrival,
      );
      if (this.#isFirst) this.again = this.#supply.again;
      arrival = this.#supply.poll();
    }
    this.#isFirst = false;
    return arrival;
  }

  close(reason?: unknown): Promise<unknown> {
    return this.#supply.close(reason);
  }
}

/**
 * Reads all remaining entries of `supply`, preceded by `first` if given, and
 * returns a supply that replays them. Content that could not be read again
 * later is copied to the spool (a temporary file).
 */
async function spoolEntries(
  supply: Supply,
  spool: Spool,
  policy: Policy,
  first?: Arrival,
): Promise<Supply> {
  const quota = new Quota(policy.limits);
  const kept: (() => Arrival)[] = [];
  await closing(supply, policy.signal, async () => {
    for (
      let arrival = first ?? await supply.next();
      arrival;
      arrival = await supply.next()
    ) {
      kept.push(await keep(arrival, spool, policy, quota));
      if (isSliceOver()) await nextSlice();
    }
  });
  const replay = (): Supply => {
    const left = kept.values();
    const poll = (): Arrival | undefined => left.next().value?.();
    const next = (): Promise<Arrival | undefined> => Promise.resolve(poll());
    const close = (): Promise<void> => Promise.resolve();
    return {
      again: replay,
      poll,
      next,
      close,
    };
  };
  return replay();
}

/**
 * Saves an entry for later, copying its content to the spool if necessary.
 * Returns a function that recreates the entry, with a body that can be read at
 * any time.
 */
async function keep(
  given: Arrival,
  spool: Spool,
  policy: Policy,
  quota: Quota,
): Promise<() => Arrival> {
  const arrival = { ...given, isUnverified: false };
  const { header, body } = arrival;
  if (header.type !== "file" || body.lifetime === "lasting") {
    return () => arrival;
  }
  const start = spool.size;
  const extents: Extent[] = [];
  let size = 0;
  await closing(
    { close: (why) => body.cancel(why) },
    undefined,
    () =>
      eachRun(header.path, body, arrival.size, policy.signal, (run, offset) => {
        size += lengthOf(run);
        quota.addRun(header.path, offset, lengthOf(run));
        if (typeof run === "number") return;
        spool.append(run);
        const last = extents.at(-1);
        if (last && last.offset + last.length === offset) {
          last.length += run.length;
        } else extents.push({ offset, length: run.length });
      }),
  );
  const data: EntryData = {
    header: { path: header.path, size, sparse: body.sparse && extents },
    limits: policy.limits,
    read: (offset, max) => Promise.resolve(spool.read(start + offset, max)),
  };
  return () => ({ ...arrival, body: new SliceBody(data, 0, size), size });
}
