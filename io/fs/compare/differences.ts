// Compares one entry with the disk, for `compareTar` and for the command's `-d`.

import { isDevice, type TarMetadata } from "../../../codec/header.ts";
import { IS_WINDOWS, probe } from "../../runtime/host.ts";
import { linkPathOnDisk } from "../../select/safe_path.ts";
import type { Body } from "../../stream/body.ts";
import { fileType, isSameFile, isUnchanged } from "../system/calls.ts";
import { DiskFile } from "../system/file.ts";
import { describe } from "../system/metadata.ts";
import type { Stat } from "../system/native.ts";
import { withSlashes } from "../system/paths.ts";
import { hasContent } from "../system/same_content.ts";
import * as system from "../system/calls.ts";

/** How an entry differs from the disk. */
export type DifferenceKind =
  | "missing"
  | "type"
  | "size"
  | "content"
  | "link"
  | "mode"
  | "owner"
  | "mtime";

/** The directory that an archive is compared with. */
export interface Disk {
  /**
   * Finds what is on disk at an entry's path. If the entry is a symlink, a symlink on
   * disk is not followed.
   */
  look(path: string, isSymlink: boolean): Found | undefined;
}

/** The full path and the `stat` of an existing file of any type. */
export interface Found {
  full: string;
  stat: Stat;
}

const NONE: readonly DifferenceKind[] = [];

/** Returns the ways in which an entry differs from the file at its path. */
export function differences(
  header: TarMetadata,
  body: Body,
  disk: Disk,
  signal?: AbortSignal,
): Promise<readonly DifferenceKind[]> | readonly DifferenceKind[] {
  const found = disk.look(header.path, header.type === "symlink");
  if (!found) return ["missing"];
  const { full, stat } = found;
  if (header.type === "hardlink") {
    return isLinked(found, disk.look(header.linkPath, false)) ? NONE : ["link"];
  }
  if (fileType(stat) !== header.type) return ["type"];
  if (header.type === "symlink") {
    return hasTarget(full, header) ? NONE : ["link"];
  }
  const kinds: DifferenceKind[] = [];
  // The only mode bit that Windows stores is whether a file is writable.
  const keptBits = !IS_WINDOWS ? 0o7777 : header.type === "file" ? 0o200 : 0;
  if ((stat.mode ^ header.mode) & keptBits) kinds.push("mode");
  if (isDevice(header.type) && !hasDeviceNumbers(stat, header)) {
    kinds.push("content");
  }
  if (header.type !== "file") return kinds;
  if (stat.uid !== header.uid || stat.gid !== header.gid) kinds.push("owner");
  if (wholeSeconds(stat.mtime) !== wholeSeconds(header.mtime)) {
    kinds.push("mtime");
  }
  if (stat.size !== body.size) return [...kinds, "size"];
  return isSameContent(full, body, signal).then((isSame) =>
    isSame ? kinds : [...kinds, "content"]
  );
}

function isLinked(link: Found, target: Found | undefined): boolean {
  // Inode numbers above 2^53 are rounded, so equal numbers may not prove a
  // link. We therefore compare other `stat` fields too.
  return target !== undefined && isUnchanged(link.stat, target.stat) &&
    (isSameFile(link.stat, target.stat) || link.full === target.full ||
      link.stat.nlink > 1 && +link.stat.ctime === +target.stat.ctime);
}

function hasTarget(full: string, header: TarMetadata): boolean {
  const target = withSlashes(system.storedTarget(full));
  return target === header.linkPath ||
    target === probe(() => withSlashes(linkPathOnDisk(header)));
}

function hasDeviceNumbers(stat: Stat, header: TarMetadata): boolean {
  const { devMajor, devMinor } = describe(header.path, stat);
  return devMajor === header.devMajor && devMinor === header.devMinor;
}

function wholeSeconds(time: Date): number {
  return Math.floor(+time / 1000);
}

async function isSameContent(
  full: string,
  body: Body,
  signal?: AbortSignal,
): Promise<boolean> {
  const file = new DiskFile(full, "r");
  try {
    return await hasContent(file, 0, body, signal);
  } finally {
    file.close();
  }
}
