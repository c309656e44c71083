// deno-lint-ignore-file no-control-regex
import { writeSync } from "node:fs";
import process from "node:process";
import { Readable } from "node:stream";
import { isatty } from "node:tty";

interface DenoApi {
  stdin: { readable: ReadableStream<Uint8Array> };
  permissions: { querySync(permission: object): { state: string } };
}

const deno = (globalThis as { Deno?: unknown }).Deno as DenoApi | undefined;
const ENCODER = new TextEncoder();

/** Whether something optional may be done without Deno refusing or asking. */
export function isPermitted(permission: object): boolean {
  return !deno || deno.permissions.querySync(permission).state === "granted";
}

export function standardInput(): ReadableStream<Uint8Array> {
  return deno?.stdin.readable ??
    Readable.toWeb(process.stdin) as unknown as ReadableStream<Uint8Array>;
}

/** Standard output or error. Text is batched, unless a person is watching. */
export class Outlet {
  readonly isTerminal: boolean;
  readonly #fd: 1 | 2;
  #pending = "";

  constructor(fd: 1 | 2) {
    this.#fd = fd;
    this.isTerminal = isatty(fd);
  }

  print(text: string): void {
    if (this.isTerminal) {
      (this.#fd === 1 ? process.stdout : process.stderr).write(text);
      return;
    }
    this.#pending += text;
    if (this.#fd === 2 || this.#pending.length > 2 ** 14) this.flush();
  }

  flush(): void {
    const text = this.#pending;
    this.#pending = "";
    if (text) this.write(ENCODER.encode(text));
  }

  write(bytes: Uint8Array): void {
    this.flush();
    for (let done = 0; done < bytes.length;) {
      try {
        done += writeSync(this.#fd, bytes, done, bytes.length - done);
      } catch (error) {
        // Another process may have made a shared pipe non-blocking.
        if ((error as { code?: string }).code !== "EAGAIN") throw error;
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
      }
    }
  }
}

const UNPRINTABLE =
  /[\\\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]/gu;
// deno-fmt-ignore
const NAMED: Record<string, string> = {
  "\\": "\\", "\x07": "a", "\b": "b", "\t": "t", "\n": "n", "\v": "v", "\f": "f", "\r": "r",
};

/** Escapes what could drive a terminal or fake a line, as GNU tar does. */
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

/** Escapes a line that has been quoted once already, so keeps its backslashes. */
export function oneLine(text: string): string {
  return text.split("\\").map(escape).join("\\");
}

/** A number of bytes, for people. */
export function humanSize(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  const value = bytes / 1024 ** power;
  const digits = power > 0 && value < 100 ? 1 : 0;
  return `${value.toFixed(digits)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}
