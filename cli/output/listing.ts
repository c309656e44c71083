import { toBase64 } from "../../codec/base64.ts";
import { byteLength } from "../../codec/text.ts";
import { SECOND } from "../../codec/time.ts";
import type { EntryType, TarMetadata } from "../../mod.ts";
import type { Command } from "../parse/command.ts";
import { escape } from "./terminal.ts";

// deno-fmt-ignore
const LETTERS: Record<EntryType, string> = {
  "file": "-", "directory": "d", "symlink": "l", "hardlink": "h",
  "character-device": "c", "block-device": "b", "fifo": "p",
};

/** An entry's name as GNU tar lists it. */
export function listedName({ path, type }: TarMetadata): string {
  return escape(type === "directory" && path !== "/" ? `${path}/` : path);
}

/**
 * Formats the lines of `-tv` in GNU tar's columns. A column grows to fit a long
 * value, and keeps that width for all later lines.
 */
export class LongListing {
  readonly #flags: Command["flags"];
  readonly #mark: ((entry: TarMetadata) => string) | undefined;
  #width = 19;
  #timeWidth = 0;

  /** `mark` returns a character to print after the entry's permissions. */
  constructor({ flags }: Command, mark?: (entry: TarMetadata) => string) {
    this.#flags = flags;
    this.#mark = mark;
  }

  line(entry: TarMetadata): string {
    const { type, uname, gname, uid, gid, devMajor, devMinor } = entry;
    const owner = "numeric-owner" in this.#flags
      ? `${uid}/${gid}`
      : escape(`${uname || uid}/${gname || gid}`);
    const size = type.endsWith("-device")
      ? `${devMajor ?? 0},${devMinor ?? 0}`
      : `${entry.size}`;
    const used = byteLength(owner) + 1;
    this.#width = Math.max(this.#width, used + size.length);
    const time = this.#time(entry);
    this.#timeWidth = Math.max(this.#timeWidth, time.length);
    const arrow = type === "symlink"
      ? " -> "
      : type === "hardlink"
      ? " link to "
      : "";
    return [
      LETTERS[type] + permissions(entry.mode) + (this.#mark?.(entry) ?? ""),
      owner,
      size.padStart(this.#width - used),
      time.padEnd(this.#timeWidth),
      listedName(entry) + arrow + escape(entry.linkPath),
    ].join(" ");
  }

  #time({ mtime, mtimeNs }: TarMetadata): string {
    const utc = "utc" in this.#flags ? "UTC" : "";
    const [month, day, hour, minute, second] = [
      mtime[`get${utc}Month`]() + 1,
      mtime[`get${utc}Date`](),
      mtime[`get${utc}Hours`](),
      mtime[`get${utc}Minutes`](),
      mtime[`get${utc}Seconds`](),
    ].map((part) => String(part).padStart(2, "0"));
    const year = mtime[`get${utc}FullYear`]();
    const short = `${year}-${month}-${day} ${hour}:${minute}`;
    if (!("full-time" in this.#flags)) return short;
    const fraction = String((mtimeNs % SECOND + SECOND) % SECOND);
    return `${short}:${second}` +
      `.${fraction.padStart(9, "0")}`.replace(/\.?0*$/, "");
  }
}

/** A mode as `ls` shows it. */
export function permissions(mode: number): string {
  return [..."sst"].map((special, i) => {
    const bits = mode >> (6 - 3 * i);
    const [on, off] = mode & (0o4000 >> i)
      ? [special, special.toUpperCase()]
      : "x-";
    return (bits & 4 ? "r" : "-") + (bits & 2 ? "w" : "-") +
      (bits & 1 ? on : off);
  }).join("");
}

/** An entry as one line of JSON: nanoseconds as strings, xattrs in base 64. */
export function jsonLine(entry: TarMetadata): string {
  const json = JSON.stringify(
    { ...entry, body: undefined },
    (_, value: unknown) => {
      if (typeof value === "bigint") return String(value);
      if (value instanceof Map) return Object.fromEntries(value);
      return value instanceof Uint8Array ? toBase64(value) : value;
    },
  );
  return json.replace(
    /[\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g,
    (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}
