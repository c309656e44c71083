import { buildTar, type WriteFormat } from "../mod.ts";

export interface File {
  path: string;
  body: Uint8Array<ArrayBuffer>;
}

export const MTIME: Date = new Date(1_700_000_000_500);

let state = 1;

/** Seeded, so that every run has the same work. */
function random(): number {
  state = Math.imul(state, 1664525) + 1013904223 | 0;
  return ((state >>> 0) + 1) / (2 ** 32 + 1);
}

const below = (limit: number): number => Math.floor(random() * limit);

/** 20 MB of text, from 4,000 made-up words. */
function makeText(): Uint8Array<ArrayBuffer> {
  const letter = (): string => String.fromCharCode(97 + below(26));
  const words = Array.from(
    { length: 4000 },
    () => Array.from({ length: 2 + below(8) }, letter).join(""),
  );
  const text = Array.from({ length: 3_000_000 }, () => words[below(4000)]);
  return new TextEncoder().encode(text.join(" "));
}

const TEXT = makeText();

/** 20,000 text files in 1,000 directories, of log-normal size around 1.3 KB. */
export const SMALL: File[] = Array.from({ length: 20_000 }, (_, i) => {
  const normal = Math.sqrt(-2 * Math.log(random())) *
    Math.cos(2 * Math.PI * random());
  const size = Math.floor(Math.min(60_000, Math.exp(7.2 + 1.1 * normal)));
  const start = below(TEXT.length - size);
  const path = `pkg/m${Math.floor(i / 400)}/d${Math.floor(i / 20)}/file${i}.js`;
  return { path, body: TEXT.subarray(start, start + size) };
});

/** Four files of 64 MiB. */
export function large(): File[] {
  const body = new Uint8Array(2 ** 26);
  for (let at = 0; at < body.length; at += 2 ** 24) {
    body.set(TEXT.subarray(0, 2 ** 24), at);
  }
  return [0, 1, 2, 3].map((i) => ({ path: `pkg/big${i}`, body }));
}

/** As `"pax"`, every entry has a PAX header. */
export function archive(
  files: File[],
  format: WriteFormat,
): Uint8Array<ArrayBuffer> {
  const owner = { uname: "dev", gname: "dev" };
  return buildTar(files.map((file) => ({ ...file, ...owner })), {
    format,
    mtime: MTIME,
  });
}

/** Bytes as a stream of 64 KiB chunks, or of another size. */
export function stream(
  bytes: Uint8Array<ArrayBuffer>,
  size = 2 ** 16,
): ReadableStream<Uint8Array<ArrayBuffer>> {
  let at = 0;
  return new ReadableStream({
    pull(controller) {
      if (at >= bytes.length) controller.close();
      else controller.enqueue(bytes.subarray(at, at += size));
    },
  });
}
