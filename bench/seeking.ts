// Random access to .tar.gz, and to a million entries.

import { fileSource, saveTar } from "../io/fs/mod.ts";
import { openTar, type TarIndex, type TarInput } from "../mod.ts";
import { denoRun, median, peakMemory, run, shell, timed } from "./measure.ts";
import { tarball } from "./tarballs.ts";

const ROUNDS = 7;
const MILLION = 1e6;

async function gzip(name: string, file: string): Promise<void> {
  const bytes = Deno.readFileSync(file);
  const make = async (): Promise<TarIndex> =>
    (await openTar(fileSource(file))).index();
  const index = await make() as TarIndex & Record<string, unknown>;
  const [ours, theirs]: number[][] = [[], []];
  for (let round = 0; round < ROUNDS; round++) {
    ours.push(await timed(make));
    theirs.push(
      await timed(() => shell(`gztool -f -v0 -s 1 -I ${file}.gzi ${file}`)),
    );
  }
  let [requests, fetched] = [0, 0];
  const read = (at: number, length: number): Promise<Uint8Array> => {
    requests++;
    fetched += length;
    return Promise.resolve(bytes.slice(at, at + length));
  };
  const small = [...await openTar(bytes, { index })].filter(({ size }) =>
    size > 0 && size < 2 ** 16
  );
  const [opening, counts, sizes]: number[][] = [[], [], []];
  for (let i = 0; i < small.length; i += Math.ceil(small.length / 50)) {
    fetched = 0;
    const archive = await openTar({ size: bytes.length, read }, { index });
    opening.push(fetched);
    requests = fetched = 0;
    await (await archive.get(small[i].path))!.bytes();
    counts.push(requests);
    sizes.push(fetched);
  }
  const json = JSON.stringify([index.checkpoints, index.pages]).length;
  console.log(
    `  ${name.padEnd(12)}indexing ${
      (median(theirs) / median(ours)).toFixed(2)
    } of gztool's speed; ` +
      `checkpoints ${
        (1024 * json / Number(index.tarSize)).toFixed(1)
      } MiB a GiB; ` +
      `opening ${median(opening) >> 10} KiB; a small file ${
        median(sizes) >> 10
      } KiB, ` +
      `at most ${Math.max(...sizes) >> 10} KiB and ${
        Math.max(...counts)
      } requests`,
  );
}

function* many(): Generator<TarInput> {
  for (let i = 0; i < MILLION; i++) {
    yield { path: `pkg/m${i >> 10}/file${i}.js`, body: `${i}` };
  }
}

/** Opens the archive and reads one file, then lists all. It prints the first part's time. */
async function openMillion(file: string, hasIndex: boolean): Promise<void> {
  const start = performance.now();
  const archive = await openTar(fileSource(file), {
    index: hasIndex
      ? JSON.parse(Deno.readTextFileSync(`${file}.json`))
      : undefined,
  });
  const text = await (await archive.get("pkg/m500/file512345.js"))!.text();
  const elapsed = performance.now() - start;
  let count = 0;
  for (const _ of archive) count++;
  if (text !== "512345" || count !== MILLION) {
    throw new Error("It came out wrong");
  }
  if (!hasIndex) {
    Deno.writeTextFileSync(
      `${file}.json`,
      JSON.stringify(await archive.index()),
    );
  }
  console.log(`${elapsed.toFixed(0)} ms, ${peakMemory()} MiB`);
}

/** Prints what indexing and seeking cost. */
export async function seeking(scratch: string): Promise<void> {
  console.log("\nseeking in .tar.gz");
  await gzip("small files", await tarball(scratch, "small", "gzip"));
  await gzip("typescript", await tarball(scratch, "typescript", "gzip"));
  for (const compression of [undefined, "gzip"] as const) {
    const file = `${scratch}/million`;
    await saveTar(file, many(), { compression });
    const [scan, index] = ["scan", "index"].map((how) =>
      run([...denoRun(import.meta.url), file, how])
    );
    console.log(
      `  a million entries, ${
        compression ?? "plain"
      }: scanned ${scan}; from the index ${index}`,
    );
    Deno.removeSync(file);
  }
}

if (import.meta.main) await openMillion(Deno.args[0], Deno.args[1] === "index");
