import { cannotRead } from "../../../codec/error.ts";
import type { LinkModel } from "../../links/link_model.ts";
import { closing } from "../../runtime/abort.ts";
import { isSliceOver, nextSlice } from "../../runtime/time_slice.ts";
import type { Arrival, Supply } from "./supply.ts";

/**
 * Reads the source a second time, and calls `use` for each entry whose index is
 * in `numbers`. Throws if the entries' names differ from the first pass.
 */
export async function readAgain(
  first: Supply,
  numbers: readonly number[],
  model: LinkModel,
  signal: AbortSignal | undefined,
  use: (number: number, arrival: Arrival) => Promise<void>,
): Promise<void> {
  const wanted = new Set(numbers);
  const supply = await first.again!();
  await closing(supply, signal, async () => {
    for (let number = 0; wanted.size > 0; number++) {
      const arrival = supply.poll() ?? await supply.next();
      try {
        if (arrival?.sourcePath !== model.nameOf(number)) {
          throw cannotRead(
            "io",
            "it has changed since it was first read; try again",
          );
        }
        if (wanted.delete(number)) await use(number, arrival);
      } finally {
        await arrival?.body.cancel();
      }
      if (isSliceOver()) await nextSlice();
    }
  });
}
