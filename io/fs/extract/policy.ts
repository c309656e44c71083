// The settings of an extraction: the user's options, checked and completed with
// defaults.

import {
  type AllLimits,
  type Limits,
  resolveLimits,
} from "../../../codec/limits.ts";
import { type Chooser, Selection } from "../../select/selection.ts";
import type { Passage } from "./link_follower.ts";
import type { ExtractEntriesOptions } from "./options.ts";

/**
 * Settings that are not public options. The command sets them to behave as GNU tar
 * does.
 */
export interface Rules {
  chooser: Chooser;
  passage: Passage;
  /** A subdirectory of the destination that no symlink may lead out of. */
  fence?: string | undefined;
  /** Whether the entry `link/.` is the directory that the link leads to. */
  followsFinalDot?: boolean;
  /** Whether a directory entry keeps a symlink to a directory. */
  keepsDirectorySymlinks: boolean;
  /** Leaves the mode, owner and time of an existing directory unchanged. */
  keepsDirectoryMetadata?: boolean;
  /** Makes FIFOs and devices if libc can be loaded, and only then loads it. */
  triesSpecialFiles?: boolean;
  /** Lets the last entry win where the chooser gives two entries one name. */
  mergesRenamed?: boolean;
  /** Applies `existing` to the job's own files too. */
  keepsOwnFiles?: boolean;
  /** Whether a hard link may name a file that was there before the job. */
  linksToDisk: boolean;
  /**
   * For `extractEntry`: other calls extract the other entries, so choosing nothing is
   * not an error.
   */
  isOneOfMany?: boolean;
  /** For `extractEntry`: the archive that the entry is in. */
  archive?: object | undefined;
}

export interface Policy extends ExtractEntriesOptions, Rules {
  limits: AllLimits;
}

/** Completes options that `takeOptions` has checked. */
export function policyOf(
  options: ExtractEntriesOptions,
  rules?: Partial<Rules>,
): Policy {
  if (options.atomic === "replace") checkReplacing(options);
  const throughLinks = Boolean(options.throughLinks || options.layer);
  return {
    ...options,
    throughLinks,
    limits: resolveLimits(options.limits),
    outsideLinks: options.outsideLinks ?? (throughLinks ? "keep" : "refuse"),
    chooser: new Selection(options),
    passage: throughLinks ? "rooted" : "never",
    keepsDirectorySymlinks: throughLinks && !options.layer,
    linksToDisk: Boolean(options.layer),
    ...rules,
  };
}

/** Refuses the options that promise to keep something which `"replace"` would delete. */
function checkReplacing(options: ExtractEntriesOptions): void {
  const name = (["existing", "layer", "onError"] as const).find((name) =>
    options[name]
  );
  if (!name) return;
  throw new TypeError(
    `Cannot use ${name} with atomic: "replace", which deletes all that the directory holds`,
  );
}

/** The limits for an extraction's source. Depth is counted later, after `strip` and `map`. */
export function sourceLimits({ limits }: Policy): Limits {
  return { ...limits, pathDepth: Infinity };
}
