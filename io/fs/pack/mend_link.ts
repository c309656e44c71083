// Between a walk and the writer, a user's code may drop, rename, reorder or
// rewrite the target of a hard link. The link must still name the right content.

import { quote } from "../../../codec/error.ts";
import { normalName } from "../../../codec/path.ts";
import { cannotWrite } from "../../write/header.ts";
import { isList, type TarInput } from "../../write/input.ts";
import { identityOf, MAX_OTHERS, type Repeats } from "../../write/repeats.ts";

/** What is known of one archive. */
interface Known {
  /** Its `others` and its `list` as sets of names, once they are needed. */
  others: Set<string>;
  seen: number;
  listed?: Set<string>;
  /** The files whose entries were written with other content. */
  rewritten: Set<string | undefined>;
  /** The files whose content went to a link, for want of its target. */
  copied: Set<string | undefined>;
}

const KNOWN = new WeakMap<Repeats, Known>();
const WAY_OUT = 'set hardLinks to "copy"';

function knownOf(written: Repeats): Known {
  if (!KNOWN.has(written)) {
    KNOWN.set(written, {
      others: new Set(),
      seen: 0,
      rewritten: new Set(),
      copied: new Set(),
    });
  }
  return KNOWN.get(written)!;
}

/** Sees what has become of the entry of a file that links may follow. */
export function noteTarget(
  input: TarInput,
  identity: string | undefined,
  written: Repeats,
): void {
  if (input.type === "hardlink" || identityOf(input) === identity) return;
  const { rewritten, copied } = knownOf(written);
  if (copied.has(identity)) {
    const why = `it was given other content after a link to it; ${WAY_OUT}`;
    throw cannotWrite(input, "io", why);
  }
  rewritten.add(identity);
}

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
  const names = knownOf(written);
  const storedAs = (): string | undefined => stored.pathOf(identityOf(file));
  // A target with other content may have been redacted, and must stay so.
  const hasTarget = (): boolean => {
    for (; names.seen < others.length; names.seen++) {
      names.others.add(normalName(others[names.seen]));
    }
    return normalName(storedAs() ?? "\0") === target ||
      names.others.has(target) || others.length === MAX_OTHERS;
  };
  const lost = (how: string): Error =>
    cannotWrite(
      link,
      "io",
      `its target ${quote(target)} was ${how}; ${WAY_OUT}`,
    );
  if (hasTarget()) return link;
  // A link before its target is right too, and reproducible bytes never change.
  if (options.reproducible && isList(list)) {
    names.listed ??= new Set([...list].map((it) => normalName(it.path)));
    if (names.listed.has(target)) return link;
  } else if (options.reproducible && wasCollected && !storedAs()) {
    checks.push(() => {
      if (hasTarget()) return;
      throw lost("dropped");
    });
    return link;
  }
  const linkPath = storedAs();
  if (linkPath !== undefined) return { ...link, linkPath };
  if (names.rewritten.has(identityOf(file))) {
    throw lost("renamed and given other content");
  }
  names.copied.add(identityOf(file));
  const { size, sparse, body } = file;
  return { ...link, type: "file", size, sparse, body };
}
