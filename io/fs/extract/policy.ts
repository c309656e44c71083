// What is decided before an extraction starts: its options, checked and complete.

import type { TarMetadata } from "../../../codec/header.ts";
import { type Limits, resolveLimits } from "../../../codec/limits.ts";
import { Selection } from "../../select/selection.ts";
import type { Passage } from "./link_follower.ts";
import type { ExtractOptions } from "./options.ts";

/** The decisions that no option makes, and that the command makes as GNU tar does. */
export interface Rules {
  passage: Passage;
  /** Whether the entry `link/.` is the directory that the link leads to. */
  followsFinalDot: boolean;
  /** Whether a directory entry keeps a symlink to a directory. */
  keepsDirectorySymlinks: boolean;
  /** Leaves the mode, owner and time of a directory that was there. */
  keepsDirectoryMetadata: boolean;
  /** Makes FIFOs and devices if libc can be loaded, and only then loads it. */
  triesSpecialFiles: boolean;
  /** Gives an entry as it is to be extracted, or says why it is not. */
  select(stored: TarMetadata): TarMetadata | "stripped" | "filtered";
}

export interface Policy extends ExtractOptions, Rules {
  limits: Required<Limits>;
}

/** The first choice of each is its default. */
const CHOICES = {
  existing: ["overwrite", "keep", "keep-newer", "refuse"],
  outsideLinks: ["refuse", "keep", "skip"],
  symlinks: ["create", "copy", "skip"],
};

export function policyOf(
  options: ExtractOptions,
  rules?: Partial<Rules>,
): Policy {
  // A misspelt choice could switch a defence off.
  for (const [name, choices] of Object.entries(CHOICES)) {
    const choice = options[name as keyof typeof CHOICES] ?? choices[0];
    if (choices.includes(choice)) continue;
    const wanted = choices.join(", ");
    throw new TypeError(`Cannot set ${name} to ${choice}: use ${wanted}`);
  }
  const { throughLinks = false } = options;
  const selection = new Selection(options);
  return {
    ...options,
    signal: options.signal,
    limits: resolveLimits(options.limits),
    outsideLinks: options.outsideLinks ?? (throughLinks ? "keep" : "refuse"),
    passage: throughLinks ? "rooted" : "never",
    followsFinalDot: false,
    keepsDirectorySymlinks: throughLinks,
    keepsDirectoryMetadata: false,
    triesSpecialFiles: false,
    select: (stored) => selection.apply(stored),
    ...rules,
  };
}
