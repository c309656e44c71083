import { END_MARKER_SIZE, padded, RECORD_SIZE } from "../../codec/block.ts";
import type { TarMetadata } from "../../mod.ts";
import { BLOCK_SIZE } from "../../schema/mod.ts";
import { type Command, recordSize } from "../parse/command.ts";
import { usage } from "../parse/flags.ts";

/** The output callbacks of a checkpoint: print a dot, or print a message. */
interface Signs {
  dot(): void;
  say(text: string): void;
}

/** `--checkpoint`: prints a dot or a message after every N records of the archive. */
export class Checkpoints {
  readonly #recordSize: number;
  readonly #interval: number;
  readonly #actions: ((count: number) => void)[];
  /**
   * The current offset in the archive. `#end` is the offset where the current
   * entry ends.
   */
  #position = 0;
  #end = 0;
  #count = 0;

  constructor(command: Command, signs: Signs) {
    const text = command.flags.checkpoint ?? "";
    const [, dot, digits] = /^(\.?)([1-9]\d*)?$/.exec(text) ?? [];
    if (dot === undefined) {
      throw usage(`--checkpoint takes a number from 1 up, not "${text}"`);
    }
    const named = [...dot, ...command.values["checkpoint-action"] ?? []];
    const isWriting = /create|append|update|concatenate/.test(command.mode!);
    this.#recordSize = recordSize(command) ?? RECORD_SIZE;
    this.#interval = Number(digits ?? 10);
    this.#actions = (named.length > 0 ? named : ["echo"])
      .map((each) => action(each, isWriting, signs));
  }

  /**
   * Starts a new entry. When reading, the entry has an `offset`. When writing,
   * we assume that it starts where the previous entry ended.
   */
  begin(entry: TarMetadata & { offset?: number | undefined }): void {
    this.#position = entry.offset ?? this.#end;
    const stored = entry.sparse?.reduce((sum, { length }) => sum + length, 0);
    this.#end = this.#position + BLOCK_SIZE + padded(stored ?? entry.size);
    this.advance(BLOCK_SIZE);
  }

  advance(bytes: number): void {
    this.#position = Math.min(this.#position + bytes, this.#end);
    const records = Math.ceil(this.#position / this.#recordSize);
    while (this.#count + this.#interval <= records) {
      this.#count += this.#interval;
      for (const each of this.#actions) each(this.#count);
    }
  }

  finish(): void {
    this.#end += END_MARKER_SIZE;
    this.advance(Infinity);
  }
}

function action(
  text: string,
  isWriting: boolean,
  { dot, say }: Signs,
): (count: number) => void {
  if (text === "dot" || text === ".") return dot;
  const standard = `${isWriting ? "Write" : "Read"} checkpoint %u`;
  const [isEcho, template = standard] = /^echo(?:=(.*))?$/s.exec(text) ?? [];
  if (!isEcho || /%(?![us])/.test(template)) {
    throw usage(
      `--checkpoint-action takes dot, or echo[=TEXT] with %u and %s, not "${text}"`,
    );
  }
  const line = template.replaceAll("%s", isWriting ? "write" : "read");
  return (count) => say(`tartan: ${line.replaceAll("%u", `${count}`)}`);
}
