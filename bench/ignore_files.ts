// What a long ignore file costs. No rule leaves anything out, so that every
// contestant packs the same files.

import { pack } from "../io/fs/mod.ts";
import { race, timed, type Turn } from "./measure.ts";

const [FILES, RULES, ROUNDS] = [20_000, 1000, 9];
const WORDS = ["src", "lib", "test", "build", "cache", "docs", "index", "data"];
const SUFFIXES = ["js", "ts", "json", "md", "c"];

const word = (i: number): string => WORDS[i % WORDS.length];
const letter = (i: number): string => "abdefghiklmnopqruvwxyz"[i % 22];

/** They share their words with the tree, as a project's own rules do. */
const KINDS: ((i: number) => string)[] = [
  (i) => `${word(i)}${i}.tmp`,
  (i) => `*.${word(i)}${i}`,
  (i) => `/${word(i)}-${i}/`,
  (i) => `**/${word(i)}/out${i}`,
  (i) => `${word(i)}*/**/${word(i >> 3)}${i}.lo?`,
  (i) => `${word(i)}${i}/*.json`,
  (i) => `[Oo]bj${i}/**`,
  (i) => `!${word(i)}${i}*.md`,
  (i) => `.${word(i)}${i}*`,
  // A few have too little plain text to be looked up by.
  (i) =>
    i < 20 ? `*.${letter(i)}[0-9]` : `*.${letter(i)}${letter(i / 22 | 0)}~`,
];

function plant(root: string): void {
  for (let i = 0; i < FILES; i++) {
    const directory = `${root}/${word(i / 2560 | 0)}/${word(i / 320 | 0)}/part${
      i / 40 | 0
    }`;
    if (i % 40 === 0) Deno.mkdirSync(directory, { recursive: true });
    const name = `${word(i)}_${i}.${SUFFIXES[i % SUFFIXES.length]}`;
    Deno.writeTextFileSync(`${directory}/${name}`, name.repeat(40));
  }
  const rules = KINDS.flatMap((kind) =>
    Array.from({ length: RULES / KINDS.length }, (_, i) => kind(i))
  );
  for (const name of [".gitignore", ".dockerignore"]) {
    Deno.writeTextFileSync(`${root}/${name}`, rules.join("\n"));
  }
}

/** Prints the time of packing with each kind of ignore file, and without. */
export async function ignoreFiles(scratch: string): Promise<void> {
  const cwd = `${scratch}/project`;
  plant(cwd);
  let expected: number | undefined;
  const turn = (ignoreFiles?: string[]): Turn => () =>
    timed(async () => {
      let size = 0;
      for await (const { length } of pack(".", { cwd, ignoreFiles })) {
        size += length;
      }
      if (size !== (expected ??= size)) {
        throw new Error(
          "a rule left a file out",
        );
      }
    });
  await race("packing 20,000 files by 1,000 rules (target: under 1.5×)", [
    ["Tartan", turn()],
    ["Tartan, .gitignore", turn([".gitignore"])],
    ["Tartan, .dockerignore", turn([".dockerignore"])],
  ], ROUNDS);
  Deno.removeSync(cwd, { recursive: true });
}
