// deno-lint-ignore-file no-control-regex
import { Collector } from "../../io/stream/bytes.ts";
import { isTerminal, nodeProcess, writeAll } from "../host.ts";

const ENCODER = new TextEncoder();

/** The size of the output buffer in bytes. */
const BATCH_SIZE = 2 ** 16;

/** Standard output or error. Output is buffered, unless it goes to a terminal. */
export class Outlet {
  readonly isTerminal: boolean;
  readonly #fd: 1 | 2;
  /** The buffered output is in either `#text` or `#bytes`, never in both. */
  #text = "";
  #bytes: Collector | undefined;

  constructor(fd: 1 | 2) {
    this.#fd = fd;
    this.isTerminal = isTerminal(fd);
  }

  print(text: string): void {
    if (this.isTerminal) {
      nodeProcess()[this.#fd === 1 ? "stdout" : "stderr"].write(text);
      return;
    }
    if (this.#bytes?.length) this.flush();
    this.#text += text;
    if (this.#fd === 2 || this.#text.length > BATCH_SIZE / 4) this.flush();
  }

  /** Writes bytes. A small write may stay buffered until {@link flush}. */
  write(bytes: Uint8Array): void {
    this.#bytes ??= new Collector(BATCH_SIZE, BATCH_SIZE);
    if (this.#text || this.#bytes.length + bytes.length > BATCH_SIZE) {
      this.flush();
    }
    if (this.isTerminal || bytes.length >= BATCH_SIZE / 2) {
      this.flush();
      writeAll(this.#fd, bytes);
    } else this.#bytes.add(bytes);
  }

  flush(): void {
    const bytes = this.#text ? ENCODER.encode(this.#text) : this.#bytes?.bytes;
    this.#text = "";
    this.#bytes?.clear();
    if (bytes) writeAll(this.#fd, bytes);
  }
}

const UNPRINTABLE =
  /[\\\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]/gu;
// deno-fmt-ignore
const NAMED: Record<string, string> = {
  "\\": "\\", "\x07": "a", "\b": "b", "\t": "t", "\n": "n", "\v": "v", "\f": "f", "\r": "r",
};

/**
 * Escapes backslashes and control characters, as GNU tar does. Unescaped, a
 * name could send commands to the terminal or forge a line of output.
 */
export function escape(text: string): string {
  return text.replace(UNPRINTABLE, (character) => {
    if (character in NAMED) return `\\${NAMED[character]}`;
    const unit = character.charCodeAt(0);
    const bytes = unit >= 0xd800
      ? [unit & 0xff]
      : [...ENCODER.encode(character)];
    return bytes.map((byte) => `\\${byte.toString(8).padStart(3, "0")}`).join(
      "",
    );
  });
}

/** Like {@link escape}, for text that has been quoted already. It keeps backslashes. */
export function oneLine(text: string): string {
  return text.split("\\").map(escape).join("\\");
}

/** Removes what may be secret from each URL: the user, the password and the query. */
export function withoutSecrets(text: string, typed = ""): string {
  // The URL typed on the command line may contain spaces. Encode them first,
  // because the pattern below stops at a space.
  if (/^[a-z][a-z\d+.-]+:\//i.test(typed)) {
    text = text.replaceAll(typed, () => typed.replace(/\s/g, "%20"));
  }
  return text.replace(
    /\b([a-z][a-z\d+.-]{1,30}:\/\/?)(?:[^\s/?#]*@)?([^\s?#]*)(?:[?#]\S*?(?=["')]*[:;,]?(?:\s|$)))?/gi,
    "$1$2",
  );
}

/** Formats a number of bytes in a readable unit, such as "1.5 MiB". */
export function humanSize(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  const value = bytes / 1024 ** power;
  const digits = power > 0 && value < 100 ? 1 : 0;
  return `${value.toFixed(digits)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}
