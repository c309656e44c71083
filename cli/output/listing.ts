import { Buffer } from "node:buffer";
import type { EntryType, TarMetadata } from "../../mod.ts";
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

/** Formats the lines of `-tv`, in GNU tar's columns, which widen and stay wide. */
export class LongListing {
  readonly #isNumeric: boolean;
  #width = 19;

  constructor(isNumeric: boolean) {
    this.#isNumeric = isNumeric;
  }

  line(entry: TarMetadata): string {
    const { type, uname, gname, uid, gid, devMajor, devMinor } = entry;
    const owner = this.#isNumeric
      ? `${uid}/${gid}`
      : escape(`${uname || uid}/${gname || gid}`);
    const size = type.endsWith("-device")
      ? `${devMajor ?? 0},${devMinor ?? 0}`
      : `${entry.size}`;
    const used = Buffer.byteLength(owner) + 1;
    this.#width = Math.max(this.#width, used + size.length);
    const arrow = type === "symlink"
      ? " -> "
      : type === "hardlink"
      ? " link to "
      : "";
    return [
      LETTERS[type] + permissions(entry.mode),
      owner,
      size.padStart(this.#width - used),
      localTime(entry.mtime),
      listedName(entry) + arrow + escape(entry.linkPath),
    ].join(" ");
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

function localTime(date: Date): string {
  const [month, day, hour, minute] = [
    date.getMonth() + 1,
    date.getDate(),
    date.getHours(),
    date.getMinutes(),
  ].map((part) => String(part).padStart(2, "0"));
  return `${date.getFullYear()}-${month}-${day} ${hour}:${minute}`;
}

/** An entry as one line of JSON: nanoseconds as strings, xattrs in base 64. */
export function jsonLine(entry: TarMetadata): string {
  const json = JSON.stringify(
    { ...entry, body: undefined },
    (_, value: unknown) => {
      if (typeof value === "bigint") return String(value);
      if (value instanceof Map) return Object.fromEntries(value);
      return value instanceof Uint8Array
        ? Buffer.from(value).toString("base64")
        : value;
    },
  );
  return json.replace(
    /[\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g,
    (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}
