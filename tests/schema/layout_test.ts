import { assertEquals } from "@std/assert";
import { decodeHeader, encodeHeader } from "../../codec/mod.ts";
import { buildTar, parseTar, type WriteFormat } from "../../mod.ts";
import * as schema from "../../schema/mod.ts";
import { END, join, MTIME } from "../support/archives.ts";
import { ROOT } from "../support/system.ts";

for (
  const name of ["V7", "USTAR", "GNU", "STAR", "GNU_SPARSE_EXTENSION"] as const
) {
  Deno.test(`${name} covers a block with no gap or overlap`, () => {
    let end = 0;
    for (const [field, { offset, width }] of Object.entries(schema[name])) {
      assertEquals(offset, end, field);
      end += width;
    }
    assertEquals(end, 512);
  });
}

/** These fields tell a block's dialect and whether it is a header, so they cannot move. */
const FIXED = ["magic", "version", "checksum"];

type NamedField = schema.Field & { name: string };
type Neighbours = [NamedField, NamedField];

/** Pairs of neighbours, such that each field that can move is in a pair. */
function pairsOf(layout: schema.Layout): Neighbours[] {
  const fields = Object.entries(layout)
    .map(([name, field]) => ({ name, ...field }));
  const canMove = (i: number) => fields[i] && !FIXED.includes(fields[i].name);
  const pairs: Neighbours[] = [];
  for (const [i, field] of fields.entries()) {
    if (!canMove(i) || pairs.flat().includes(field)) continue;
    pairs.push(
      canMove(i + 1) ? [field, fields[i + 1]] : [fields[i - 1], field],
    );
  }
  return pairs;
}

/** Exchanges two fields' bytes in each header. The checksums stay right. */
function withBytesSwapped(
  archive: Uint8Array<ArrayBuffer>,
  [first, second]: Neighbours,
) {
  const swapped = archive.slice();
  parseTar(archive, {
    onHeader(block, at) {
      const bytesOf = ({ offset, width }: NamedField) =>
        block.subarray(offset, offset + width);
      swapped.set(join(bytesOf(second), bytesOf(first)), at + first.offset);
    },
  });
  return swapped;
}

/** A header in which no two fields have the same bytes. */
function fullHeader(format: schema.Dialect) {
  const layout: schema.Layout = schema.DIALECTS[format].layout;
  const values = Object.entries(layout).map(([name, { kind, width }], i) => {
    if (kind === "bytes") return [name, Uint8Array.of(i)];
    return [name, kind === "number" ? i : name.slice(0, width)];
  });
  return { ...Object.fromEntries(values), format, size: 0, typeflag: "3" };
}

/** Entries that between them use every field that a writer fills. */
function entriesFor(format: schema.Dialect) {
  const owner = { uid: 11, gid: 12, uname: "user", gname: "group" };
  const sparse = [0, 1, 2, 3, 4, 5].map((i) => ({
    offset: i * 1024,
    length: 512,
  }));
  const later = [
    { path: `${"directory/".repeat(11)}long` },
    { path: "device", type: "block-device", devMajor: 13, devMinor: 14 },
    { path: "holes", body: new Uint8Array(8192), sparse },
  ] as const;
  return [
    { path: "file", body: "content", mode: 0o640 },
    { path: "link", type: "symlink", linkPath: "target" } as const,
    ...format === "v7" ? [] : later,
  ].map((entry) => ({ ...entry, ...owner, mtime: MTIME }));
}

// A worker has modules of its own, so it can change a table before the codec loads.
const WORKER = `
  import { DIALECTS } from "file://${ROOT}/schema/dialects.ts";
  onmessage = async ({ data: { format, pair: [first, second], header, entries, archives } }) => {
    const { layout } = DIALECTS[format];
    layout[second.name] = { ...second, offset: first.offset };
    layout[first.name] = { ...first, offset: first.offset + second.width };
    const { decodeHeader, encodeHeader } = await import("file://${ROOT}/codec/variant.ts");
    const { parseTar } = await import("file://${ROOT}/io/read/parse_tar.ts");
    const { buildTar } = await import("file://${ROOT}/io/write/build_tar.ts");
    postMessage({
      block: encodeHeader(header),
      archive: entries && buildTar(entries, { format }),
      header: decodeHeader(archives[0]),
      entries: archives.flatMap((archive) => parseTar(archive)).map((entry) => ({ ...entry })),
    });
  };`;

async function inWorker(task: object): Promise<unknown> {
  const url = `data:text/javascript,${encodeURIComponent(WORKER)}`;
  const worker = new Worker(url, { type: "module" });
  try {
    return await new Promise((resolve, reject) => {
      worker.onmessage = ({ data }) => resolve(data);
      worker.onerror = (event) => {
        event.preventDefault();
        reject(new Error(event.message));
      };
      worker.postMessage(task);
    });
  } finally {
    worker.terminate();
  }
}

for (const format of Object.keys(schema.DIALECTS) as schema.Dialect[]) {
  const { layout, isWritten } = schema.DIALECTS[format];
  for (const pair of pairsOf(layout)) {
    const names = pair.map(({ name }) => name).join(" and ");
    Deno.test(`reading and writing follow when ${format} swaps ${names}`, async () => {
      const header = fullHeader(format);
      const entries = isWritten ? entriesFor(format) : undefined;
      const originals = [join(encodeHeader(header), END)];
      if (entries) {
        originals.push(buildTar(entries, { format: format as WriteFormat }));
      }
      const archives = originals.map((it) => withBytesSwapped(it, pair));
      assertEquals(
        await inWorker({ format, pair, header, entries, archives }),
        {
          block: archives[0].subarray(0, schema.BLOCK_SIZE),
          archive: archives[1],
          header: decodeHeader(originals[0]),
          entries: originals.flatMap((it) => parseTar(it)).map((entry) => ({
            ...entry,
          })),
        },
      );
    });
  }
}
