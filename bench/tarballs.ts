// The archives that the benchmarks read from disk. Each is made once.

import { existsSync } from "node:fs";
import { shell } from "./measure.ts";

const VERSIONS = {
  "lodash": "4.17.21",
  "date-fns": "4.1.0",
  "typescript": "5.9.3",
};
const SUFFIXES = { gzip: "gz", xz: "xz", bzip2: "bz2" };

export type Name = keyof typeof VERSIONS | "small" | "large";

/** The path of a workload's archive, or of a package's as npm serves it. */
export async function tarball(
  scratch: string,
  name: Name,
  program?: keyof typeof SUFFIXES,
): Promise<string> {
  const plain = `${scratch}/${name}.tar`;
  if (name === "small" || name === "large") {
    const { archive, large, SMALL } = await import("./workloads.ts");
    if (!existsSync(plain)) {
      Deno.writeFileSync(
        plain,
        archive(name === "small" ? SMALL : large(), "ustar"),
      );
    }
  } else if (!existsSync(plain)) {
    shell(
      `mv $(npm pack --silent ${name}@${
        VERSIONS[name]
      }) ${plain}.gz; gunzip -k ${plain}.gz`,
      scratch,
    );
  }
  if (!program) return plain;
  const file = `${plain}.${SUFFIXES[program]}`;
  if (!existsSync(file)) shell(`${program} <${plain} >${file}`);
  return file;
}
