// The archives that are served, and what each should read as. Each is made once.

import {
  openTar,
  type TarIndex,
  type TarInput,
  writeTar,
} from "../../../mod.ts";
import { generator } from "../random.ts";
import type { Scenario } from "./scenario.ts";

/**
 * Beside the original, "rewrite" has the same headers and other content, "grow"
 * has a file more too, and "stale" has another link and file in the middle.
 */
export type Version = "original" | "rewrite" | "grow" | "stale";

export interface Archive {
  bytes: Uint8Array<ArrayBuffer>;
  index: TarIndex;
  /** By path, in order, with links followed. */
  contents: Map<string, Uint8Array>;
}

/** Close enough that an archive of the usual size has several checkpoints. */
export const SPAN = 2 ** 16;

/** Where an embedded archive starts. */
export const START = 3000;

const SIZES = {
  tiny: [700, 0, 10, 1, 2000, 512],
  usual: [9000, 70_000, 0, 500, 20_000, 1, 70_000, 700, 30_000, 9000],
  // More than an open archive keeps in memory.
  large: Array.from({ length: 480 }, (_, i) => [900, 20_000, 170_000][i % 3]),
};

const random = generator(1);
const NOISE = Uint8Array.from({ length: 2 ** 19 }, () => random(256));
const made = new Map<string, Promise<Archive>>();

export function archiveOf(
  { size, compression, embedded }: Scenario,
  version: Version,
): Promise<Archive> {
  const key = [size, compression, embedded, version].join();
  if (!made.has(key)) {
    const archive = make(SIZES[size ?? "usual"], compression, version);
    made.set(key, embedded ? archive.then(embed) : archive);
  }
  return made.get(key)!;
}

function embed(archive: Archive): Archive {
  const bytes = new Uint8Array(START + archive.bytes.length).fill(1);
  bytes.set(archive.bytes, START);
  return { ...archive, bytes };
}

async function make(
  sizes: number[],
  compression: Scenario["compression"],
  version: Version,
): Promise<Archive> {
  const shift = { original: 0, stale: 0, rewrite: 1, grow: 2 }[version];
  const files = (version === "grow" ? [...sizes, 20_000] : sizes).map(
    (size, i) => {
      const isEdited = version === "stale" && i === 4;
      const body = NOISE.subarray(500 * i + shift + +isEdited).subarray(
        0,
        size,
      );
      return { path: `file${i}`, body, mtime: new Date(isEdited ? 2e3 : 1e3) };
    },
  );
  const target = files[version === "stale" ? 0 : 3];
  const links = (["symlink", "hardlink"] as const).map((type) => (
    { path: type, type, linkPath: target.path, mtime: target.mtime }
  ));
  const entries = [...files.slice(0, 4), ...links, ...files.slice(4)];
  const seekable = compression === "zstd" || undefined;
  const bytes = await new Response(
    writeTar(entries satisfies TarInput[], { compression, seekable }),
  ).bytes();
  return {
    bytes,
    index: await (await openTar(bytes, { span: SPAN })).index(),
    contents: new Map(
      entries.map((it) => [it.path, ("body" in it ? it : target).body]),
    ),
  };
}
