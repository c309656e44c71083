// Tartan's jobs on disk. Run as a script, it does one in a process of its own.

import { extract, readTree, saveTar } from "../io/fs/mod.ts";

export const ON_DISK = {
  extract,
  pack: (cwd: string, file: string): Promise<void> =>
    saveTar(file, readTree("pkg", { cwd }), {
      compression: file.endsWith(".gz") ? "gzip" : undefined,
    }),
};

if (import.meta.main) {
  const [job, from, to] = Deno.args;
  await ON_DISK[job as keyof typeof ON_DISK](from, to);
}
