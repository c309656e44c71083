import { DENO_RUN, ROOT, run } from "../support/system.ts";

/** The words that start the command. */
export function command(permissions = ["-A"]) {
  return [Deno.execPath(), ...DENO_RUN, ...permissions, `${ROOT}/cli/main.ts`];
}

export function tartan(args: string, options?: Parameters<typeof run>[1]) {
  return run([...command(), ...args.split(" ")], options);
}
