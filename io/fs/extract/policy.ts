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
 * Internal settings, which are not public options. The CLI sets them to behave
 * like GNU tar.
 */
export interface Rules {
  chooser: Chooser;
  passage: Passage;
  /**
   * A subdirectory of the destination. Symlinks that point outside it are not
   * followed.
   */
  fence?: string | undefined;
  /**
   * If true, an entry named `link/.` applies to the symlink's target directory,
   * and not to the symlink.
   */
  followsFinalDot?: boolean;
  /**
   * If true, a directory entry does not replace an existing symlink that points
   * to a directory.
   */
  keepsDirectorySymlinks: boolean;
  /** Leaves the mode, owner and time of an existing directory unchanged. */
  keepsDirectoryMetadata?: boolean;
  /**
   * Loads libc at the first FIFO or device entry. Such entries are created if
   * libc loads, and skipped if it does not.
   */
  triesSpecialFiles?: boolean;
  /**
   * If `chooser` maps two different names to the same path, the later entry
   * overwrites the earlier one instead of failing.
   */
  mergesRenamed?: boolean;
  /** Applies the `existing` option also to files that this job has written. */
  keepsOwnFiles?: boolean;
  /** Whether a hard link may point to a file that existed before the job. */
  linksToDisk: boolean;
  /**
   * Set by `extractEntry`. Other calls extract the other entries, so it is not
   * an error if this call selects nothing.
   */
  isOneOfMany?: boolean;
  /** For `extractEntry`: the archive that the entry is in. */
  archive?: object | undefined;
}

export interface Policy extends ExtractEntriesOptions, Rules {
  limits: AllLimits;
}

/**
 * Builds a `Policy` by adding defaults to options that `takeOptions` has
 * validated.
 */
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

/**
 * Throws for an option that promises to keep existing files, since `atomic:
 * "replace"` would delete them.
 */
function checkReplacing(options: ExtractEntriesOptions): void {
  const name = (["existing", "layer", "onError"] as const).find((name) =>
    options[name]
  );
  if (!name) return;
  throw new TypeError(
    `Cannot use ${name} with atomic: "replace", which deletes all that the directory holds`,
  );
}

/**
 * The limits to apply while reading the source. `pathDepth` is disabled here,
 * since it is checked later, after `strip` and `map`.
 */
export function sourceLimits({ limits }: Policy): Limits {
  return { ...limits, pathDepth: Infinity };
}
