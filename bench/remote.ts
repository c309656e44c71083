// Many reads at once, from a server that takes 30 ms to answer.

import { bzip2, lzip, xz } from "../io/compression/mod.ts";
import { saveTar } from "../io/fs/mod.ts";
import { type ArchiveEntry, openTar, type TarArchive } from "../mod.ts";
import { denoRun, median, peakMemory, shell, timed } from "./measure.ts";

const LATENCY_MS = 30;
const ROUNDS = 5;
const PLUGINS = [xz, bzip2, lzip];

/**
 * Each compresses 8 MiB of entries, and the result is joined COPIES times, since
 * compressing it all would take minutes. xz and lzip get 8 MiB dictionaries, as
 * at their default level.
 */
const PROGRAMS = {
  none: "cat",
  gzip: "gzip",
  xz: "xz --lzma2=preset=0,dict=8MiB",
  bzip2: "bzip2",
  lzip: "lzip -s 8MiB -m 5",
};
const PART = 2 ** 23;
const COPIES = 8;

/** Makes the same archive of 64 MiB in each compression. Their names are the files'. */
async function makeArchives(directory: string): Promise<void> {
  const { archive, SMALL } = await import("./workloads.ts");
  let size = 0;
  const files = SMALL.filter(({ body }) =>
    (size += 512 + Math.ceil(body.length / 512) * 512) <= PART
  );
  const part = archive(files, "ustar");
  const end = part.findLastIndex((byte) => byte !== 0) + 1;
  Deno.writeFileSync(
    `${directory}/part`,
    part.subarray(0, Math.ceil(end / 512) * 512),
  );
  for (const [name, program] of Object.entries(PROGRAMS)) {
    shell(
      `${program} <part >packed
      for i in $(seq ${COPIES}); do cat packed; done >${name}
      head -c 1024 /dev/zero | ${program} >>${name}`,
      directory,
    );
  }
  await saveTar(`${directory}/zstd`, Array(COPIES).fill(files).flat(), {
    format: "ustar",
    compression: "zstd",
    seekable: true,
  });
}

/** Serves ranges of some bytes, and counts what it sends. */
function serve(bytes: Uint8Array<ArrayBuffer>) {
  const count = { sent: 0 };
  const server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    async (request) => {
      const [start, last = Infinity] = request.headers.get("range")!
        .match(/\d+/g)!.map(Number);
      await new Promise((resolve) => setTimeout(resolve, LATENCY_MS));
      const body = bytes.subarray(start, last + 1);
      count.sent += body.length;
      const range = `bytes ${start}-${start + body.length - 1}/${bytes.length}`;
      return new Response(body, {
        status: 206,
        headers: { "content-range": range, etag: '"1"' },
      });
    },
  );
  return { url: `http://127.0.0.1:${server.addr.port}/`, count, server };
}

function open(url: string, file: string): Promise<TarArchive> {
  const index = JSON.parse(Deno.readTextFileSync(`${file}.json`));
  return openTar(new URL(url), { index, plugins: PLUGINS });
}

/** The entries in a random order, which is the same each time. */
function shuffled(archive: TarArchive): ArchiveEntry[] {
  const all = [...archive];
  for (let i = all.length - 1, state = 1; i > 0; i--) {
    state = state * 48271 % (2 ** 31 - 1);
    const j = state % (i + 1);
    [all[i], all[j]] = [all[j], all[i]];
  }
  return all;
}

const ORDERS: ((archive: TarArchive) => ArchiveEntry[])[] = [
  (archive) => [...archive],
  (archive) => [...archive].reverse(),
  shuffled,
];

function atOnce(entries: ArchiveEntry[]): Promise<unknown> {
  return Promise.all(entries.map(async (it) => (await it.bytes()).length));
}

async function inTurn(entries: ArchiveEntry[]): Promise<void> {
  for (const entry of entries) await entry.bytes();
}

/** Gives a line of figures. Each is taken on a newly opened archive. */
async function measure(file: string, isTimed: boolean): Promise<string> {
  const bytes = Deno.readFileSync(file);
  const index = await (await openTar(bytes, { plugins: PLUGINS })).index();
  Deno.writeTextFileSync(`${file}.json`, JSON.stringify(index));
  const { url, count, server } = serve(bytes);
  try {
    // Not `run`, which would block the server.
    const [program, ...args] = [...denoRun(import.meta.url), url, file];
    const child = await new Deno.Command(program, { args }).output();
    const decode = (bytes: Uint8Array): string =>
      new TextDecoder().decode(bytes).trim();
    if (!child.success) throw new Error(decode(child.stderr));
    const memory = `50 at once ${decode(child.stdout).padStart(4)} MiB`;
    if (!isTimed) return memory;

    const fetched: string[] = [];
    for (const order of ORDERS) {
      count.sent = 0;
      await atOnce(order(await open(url, file)));
      fetched.push((count.sent / bytes.length).toFixed(2));
    }
    const time = async (read: typeof atOnce): Promise<number> => {
      const entries = shuffled(await open(url, file)).slice(0, 100);
      return Math.round(await timed(() => read(entries)));
    };
    const rounds: number[] = [];
    while (rounds.length < ROUNDS) rounds.push(await time(atOnce));
    const [fast, slow] = [median(rounds), await time(inTurn)];
    return `${memory}; all at once fetch ${fetched.join(", ")}× the archive; ` +
      `100 at once ${fast} ms, in turn ${slow} ms: ` +
      `${(fast / slow).toFixed(2)}×`;
  } finally {
    await server.shutdown();
  }
}

/** Prints what reading many entries of a remote archive costs. */
export async function remote(scratch: string): Promise<void> {
  console.log(`\nremote reads of a 64 MiB tar, ${LATENCY_MS} ms a request`);
  console.log("(all at once: forwards, backwards and shuffled)");
  const directory = Deno.makeTempDirSync({ dir: scratch });
  await makeArchives(directory);
  for (const name of ["none", "gzip", "zstd", "xz", "bzip2", "lzip"]) {
    // For the others, the time is the decoder's and would take minutes.
    const isTimed = /^(none|gzip|zstd)$/.test(name);
    const figures = await measure(`${directory}/${name}`, isTimed);
    console.log(`  ${name.padEnd(8)}${figures}`);
  }
  Deno.removeSync(directory, { recursive: true });
}

if (import.meta.main) {
  const [url, file] = Deno.args;
  await atOnce(shuffled(await open(url, file)).slice(0, 50));
  console.log(peakMemory());
}
