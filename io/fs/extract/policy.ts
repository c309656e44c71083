// What is decided before an extraction starts: its options, checked and complete.

import type { TarMetadata } from "../../../codec/header.ts";
import { type Limits, resolveLimits } from "../../../codec/limits.ts";
import {
  checkChoice,
  checkKeys,
  copyOptions,
  EXTRACTING,
  JOB,
  PARSING,
  READING,
  REQUESTING,
} from "../../../codec/options.ts";
import { Selection } from "../../select/selection.ts";
import type { Passage } from "./link_follower.ts";
import type { ExtractOptions } from "./options.ts";

/** The decisions that no option makes, and that the command makes as GNU tar does. */
export interface Rules {
  passage: Passage;
  /** The directory within the destination that no passage may leave. */
  fence?: string;
  /** Whether the entry `link/.` is the directory that the link leads to. */
  followsFinalDot: boolean;
  /** Whether a directory entry keeps a symlink to a directory. */
  keepsDirectorySymlinks: boolean;
  /** Leaves the mode, owner and time of a directory that was there. */
  keepsDirectoryMetadata: boolean;
  /** Makes FIFOs and devices if libc can be loaded, and only then loads it. */
  triesSpecialFiles: boolean;
  /** For tests: hands over every file that a worker may take, from the first on. */
  forcesWorker?: boolean;
  /** Gives an entry as it is to be extracted, or says why it is not. */
  select(stored: TarMetadata): TarMetadata | "stripped" | "filtered";
}

export interface Policy extends ExtractOptions, Rules {
  limits: Required<Limits>;
  /** The early hard links that `map` has redirected, until someone takes them. */
  redirected: TarMetadata[];
}

/** The first choice of each is its default. */
const CHOICES = {
  existing: ["overwrite", "keep", "keep-newer", "refuse"],
  outsideLinks: ["refuse", "keep", "skip"],
  symlinks: ["create", "copy", "skip"],
  hardLinks: ["link", "copy"],
};

/** `more` are the options that the caller applies itself. */
export function policyOf(
  given: ExtractOptions,
  rules?: Partial<Rules>,
  more = "",
): Policy {
  const lists = [PARSING, READING, REQUESTING, JOB, EXTRACTING, more];
  checkKeys(given, ...lists);
  const options = copyOptions(given, ...lists);
  for (const [name, choices] of Object.entries(CHOICES)) {
    checkChoice(name, options[name as keyof typeof CHOICES], choices);
  }
  const throughLinks = Boolean(options.throughLinks || options.layer);
  const selection = new Selection(options);
  return {
    ...options,
    throughLinks,
    limits: resolveLimits(options.limits),
    outsideLinks: options.outsideLinks ?? (throughLinks ? "keep" : "refuse"),
    passage: throughLinks ? "rooted" : "never",
    followsFinalDot: false,
    keepsDirectorySymlinks: throughLinks && !options.layer,
    keepsDirectoryMetadata: false,
    triesSpecialFiles: false,
    redirected: selection.redirected,
    select: (stored) => selection.apply(stored),
    ...rules,
  };
}
