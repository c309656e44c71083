// Between a walk and the writer, a user's code may drop, rename, reorder or
// rewrite the target of a hard link. The link must still name the right content.

import { quote } from "../../../codec/error.ts";
import { normalName } from "../../../codec/path.ts";
import { isA } from "../../stream/bytes.ts";
import { cannotWrite } from "../../write/header.ts";
import type { TarInput } from "../../write/input.ts";
import { identityOf, MAX_OTHERS, type Repeats } from "../../write/repeats.ts";

/** By archive, its `others` and its `list` as sets of names, once they are needed. */
const NAMES = new WeakMap<
  Repeats,
  { others: Set<string>; seen: number; listed?: Set<string> }
>();

/**
 * Gives the link, or `file` under the link's name if its target was dropped.
 * `wasCollected` says that the walk has moved on, so the target may yet come.
 */
export function mendLink(
  link: TarInput,
  file: TarInput,
  written: Repeats,
  wasCollected: boolean,
): TarInput {
  const { stored, others, list, options, checks } = written;
  const target = normalName(link.linkPath ?? "");
  const names = NAMES.get(written) ?? { others: new Set(), seen: 0 };
  NAMES.set(written, names);
  const storedAs = (): string | undefined => stored.pathOf(identityOf(file));
  // A target with other content may have been redacted, and must stay so.
  const hasTarget = (): boolean => {
    for (; names.seen < others.length; names.seen++) {
      names.others.add(normalName(others[names.seen]));
    }
    return normalName(storedAs() ?? "\0") === target ||
      names.others.has(target) || others.length === MAX_OTHERS;
  };
  if (hasTarget()) return link;
  // A link before its target is right too, and reproducible bytes never change.
  if (options.reproducible && (Array.isArray(list) || isA(list, "Set"))) {
    names.listed ??= new Set(
      [...list as TarInput[]].map((it) => normalName(it.path)),
    );
    if (names.listed.has(target)) return link;
  } else if (options.reproducible && wasCollected && !storedAs()) {
    checks.push(() => {
      if (hasTarget()) return;
      const why = `its target ${
        quote(target)
      } was dropped; set hardLinks to "copy"`;
      throw cannotWrite(link, "io", why);
    });
    return link;
  }
  const linkPath = storedAs();
  if (linkPath !== undefined) return { ...link, linkPath };
  const { size, sparse, body } = file;
  return { ...link, type: "file", size, sparse, body };
}
