import { BLOCK_SIZE } from "../../../schema/layout.ts";
import { TYPE_FLAGS } from "../../../schema/type_flags.ts";
import { END_MARKER_SIZE, padded } from "../../../codec/block.ts";
import type { TarHeader } from "../../../codec/header.ts";
import { type Keyword, KEYWORDS } from "../../../codec/overrides.ts";
import { CODECS } from "../../../codec/variant.ts";
import type { ArchiveEntry } from "../../archive/entry.ts";
import { Names, normalName } from "../../archive/names.ts";
import { ReadAhead } from "../../source/read_ahead.ts";
import { scan } from "../../archive/scan.ts";
import type { TarInput } from "../../write/input.ts";
import type { ReadOptions } from "../../read/reader.ts";
import { Writer } from "../../write/writer.ts";
import { copyRange, inTurn, replaceFile } from "./file_sink.ts";
import { fileSource } from "../file_source.ts";
import { passes } from "../progress.ts";
import { Members } from "../../select/selection.ts";
import { File } from "../system.ts";

type Range = [start: number, end: number];
type Choice = Parameters<typeof deleteFromTar>[1];

/**
 * Removes members from an uncompressed archive file: those named and all below
 * them, or those that a function picks. The rest keep their bytes, but a hard
 * link whose target goes takes over the content. The file is replaced in one
 * step, so a failure or a kill leaves it as it was.
 *
 * ```ts
 * import { deleteFromTar, saveTar } from "@tartan/tar/fs";
 *
 * const file = await Deno.makeTempFile();
 * await saveTar(file, [{ path: "keep.txt" }, { path: "logs/old.txt" }]);
 * await deleteFromTar(file, ["logs"]);
 * await Deno.remove(file);
 * ```
 */
export async function deleteFromTar(
  path: string,
  members: readonly string[] | ((entry: TarHeader) => boolean),
  options: Pick<ReadOptions, "ignoreZeros" | "limits" | "signal"> = {},
): Promise<void> {
  await inTurn(path, () => rewrite(path, members, options));
}

async function rewrite(
  path: string,
  members: Choice,
  options: ReadOptions,
): Promise<void> {
  const { signal, limits, ignoreZeros } = options;
  // Global records are not any one member's, even if they stand inside one.
  const globals: Range[] = [];
  const onHeader = (block: Uint8Array, at: number): void => {
    const { typeflag, size } = CODECS.v7.fields;
    if (typeflag.read(block) !== TYPE_FLAGS["pax-global"]) return;
    globals.push([at, at + BLOCK_SIZE + padded(size.read(block))]);
  };
  const source = new ReadAhead(fileSource(path), signal);
  const { entries, ends, decoder } = await scan(source, {
    limits,
    ignoreZeros,
    onHeader,
  });
  const changes = plan(entries, pick(entries, members));
  if (changes.size === 0) return;

  const file = new File(path, "r");
  try {
    await replaceFile(path, async (sink) => {
      const copy = (range: Range) => copyRange(file, range, sink, signal);
      let [at, global] = [0, 0];
      for (const [i, entry] of entries.entries()) {
        if (!changes.has(entry)) continue;
        await copy([at, entry.offset]);
        for (at = ends[i]; globals[global]?.[0] < at; global++) {
          if (globals[global][0] > entry.offset) await copy(globals[global]);
        }
        const input = changes.get(entry);
        if (!input) continue;
        const format = entry.format === "pax" ? "pax" : undefined;
        const writer = new Writer([input], sink, {
          format,
          signal,
          allowUnsafePaths: true,
        });
        writer.restate = [...entry.pax?.keys() ?? []]
          .filter((keyword) => KEYWORDS.has(keyword)) as Keyword[];
        await writer.run({ endMarker: false });
      }
      // Whatever follows the end marker is kept too.
      await copy([at, source.size]);
      sink.write(
        new Uint8Array(
          Math.max(0, decoder.end + END_MARKER_SIZE - source.size),
        ),
      );
      // On Windows an open file cannot be replaced.
      file.close();
    }, true);
  } finally {
    file.close();
  }
}

function pick(
  entries: ArchiveEntry[],
  members: Choice,
): Set<ArchiveEntry> {
  if (typeof members === "function") {
    return new Set(entries.filter((entry) => passes(members, entry)));
  }
  const named = new Members(members);
  const picked = new Set(entries.filter((entry) => named.has(entry.path)));
  named.checkFound();
  return picked;
}

/** What to write in place of each entry that changes: nothing, if it goes. */
function plan(
  entries: ArchiveEntry[],
  doomed: Set<ArchiveEntry>,
): Map<ArchiveEntry, TarInput | undefined> {
  const changes = new Map<ArchiveEntry, TarInput | undefined>();
  const before = new Names<ArchiveEntry>();
  /** By name, the file whose content that name has in the new archive. */
  const after = new Map<string, ArchiveEntry>();
  /** By file, the latest name that it was given in the new archive. */
  const heirs = new Map<ArchiveEntry, string>();
  for (const entry of entries) {
    before.add(entry);
    const file = before.target(entry);
    const holds = (name?: string): name is string =>
      name !== undefined && after.get(normalName(name)) === file;
    if (doomed.has(entry)) {
      changes.set(entry, undefined);
      continue;
    }
    if (file !== entry && !holds(entry.linkPath)) {
      const linkPath = heirs.get(file);
      const { type, size, sparse, devMajor, devMinor } = file;
      const content = { type, size, sparse, devMajor, devMinor, body: file };
      changes.set(
        entry,
        holds(linkPath) ? { ...entry, linkPath } : {
          xattrs: file.xattrs,
          ...entry,
          ...content,
          linkPath: file.linkPath,
        },
      );
    }
    after.set(normalName(entry.path), file);
    if (!holds(heirs.get(file))) heirs.set(file, entry.path);
  }
  return changes;
}
