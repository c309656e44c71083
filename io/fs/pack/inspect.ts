// Reads the metadata of one path during a directory walk.

import { cannot, quote } from "../../../codec/error.ts";
import type { TarMetadata } from "../../../codec/header.ts";
import { errno } from "../../runtime/errors.ts";
import { probe } from "../../runtime/host.ts";
import { describe, standIn } from "../system/metadata.ts";
import { GARBLED, withSlashes } from "../system/paths.ts";
import { isListedAsDirectory, type Visit } from "./visit.ts";
import * as system from "../system/calls.ts";

/** The result of inspecting a path. */
export interface Finding {
  /**
   * The path's header. If inspection failed, this is a placeholder, so that a
   * filter can still exclude the path and avoid the error.
   */
  header: TarMetadata;
  /**
   * If set, the path cannot be packed. Unless a filter excludes it, the walk
   * skips it with a warning that has this reason.
   */
  skip?: { why: string; reason?: string };
  /**
   * If set, inspection failed. Unless a filter excludes the path, the walk
   * throws this error.
   */
  failure?: { error: unknown };
}

/** The reason for skipping a loop of symlinks. */
export const SYMLINK_LOOP = { why: "its symlinks make a loop" };

/**
 * Builds the header for a path on disk, and sets `visit.stat`. If `isFollowed`
 * is true, a symlink at the path is followed.
 */
export function inspect(visit: Visit, isFollowed: boolean): Finding {
  const { name, origin, full } = visit;
  try {
    if (visit.isGarbled) throw cannot("pack", full, GARBLED);
    visit.stat = isFollowed ? system.stat(full) : system.lstat(full);
    const header = describe(name || ".", visit.stat);
    if (header.type === "symlink") {
      header.linkPath = withSlashes(system.storedTarget(full));
    }
    if (visit.mustBeDirectory && header.type !== "directory") {
      throw cannot("pack", origin, "it is not a directory");
    }
    if (header.type) return { header };
    return {
      header: { ...header, type: "file" },
      skip: { why: "it is a socket", reason: "socket" },
    };
  } catch (error) {
    return explainFailure(visit, error);
  }
}

function explainFailure(visit: Visit, error: unknown): Finding {
  const { name, full } = visit;
  const link = visit.isGarbled ? undefined : probe(() => system.lstat(full));
  const header = link
    ? describe(name, link)
    : standIn(name, isListedAsDirectory(visit) ? "directory" : "file");
  if (link) {
    header.linkPath = withSlashes(probe(() => system.storedTarget(full)) ?? "");
  }
  if (errno(error) === "ELOOP" && visit.parent) {
    return { header, skip: SYMLINK_LOOP };
  }
  if (errno(error) === "ENOENT" && link) {
    error = cannot(
      "follow",
      full,
      `it is a symlink to ${quote(header.linkPath)}, which is missing`,
    );
  } else if (errno(error) === "ENOENT" && name.includes("\ufffd")) {
    error = cannot("pack", full, GARBLED);
  }
  return { header, failure: { error } };
}
