import { closingOnError } from "../../runtime/abort.ts";
import { readInOrder } from "../../source/in_order.ts";
import type { Input } from "../../source/input.ts";
import { ByteReader } from "../../stream/byte_reader.ts";
import type { Borrowed, Bytes } from "../../stream/bytes.ts";
import { quietly } from "../system/calls.ts";
import { DiskFile } from "../system/file.ts";
import { temporaryName } from "../system/paths.ts";
import { PRIVATE } from "../system/replace.ts";
import { makeWritable, restoreDirectory } from "../system/writable.ts";
import type { Destination } from "./destination.ts";
import * as system from "../system/calls.ts";

/**
 * Holds bytes that must not be extracted yet, in an unlinked file in the destination.
 * That is the only place where the job is sure to have permission and space.
 */
export class Spool {
  size = 0;
  readonly #destination: Destination;
  #file: DiskFile | undefined;
  #buffer: Bytes | undefined;

  constructor(destination: Destination) {
    this.#destination = destination;
  }

  get isUsed(): boolean {
    return this.#file !== undefined;
  }

  append(bytes: Borrowed): void {
    this.#file ??= this.#create();
    this.#file.write(bytes, this.size);
    this.size += bytes.length;
  }

  /**
   * Returns at most `max` bytes from `offset`. They are valid until the next
   * read.
   */
  read(offset: number, max: number): Borrowed {
    this.#buffer ??= new Uint8Array(2 ** 18);
    const bytes = this.#buffer.subarray(0, Math.min(max, this.size - offset));
    return bytes.subarray(0, this.#file!.read(bytes, offset));
  }

  /**
   * Wraps an input so that its bytes are copied to the spool as they are read.
   * The returned input can then be read a second time.
   */
  tee(input: Input): Input {
    const source = input.bytes;
    const bytes = new ByteReader(this.#copy(source), {
      // This is a getter, since some sources know their size only after the
      // first read.
      get size(): number | undefined {
        return source.supply.size;
      },
      tail: source.supply.tail,
      close: (reason) => source.close(reason),
    });
    const read = (offset: number, length: number): Promise<Borrowed> =>
      Promise.resolve(this.read(offset, length));
    return {
      ...input,
      bytes,
      reopen: () => readInOrder({ size: this.size, read }),
      isStable: true,
    };
  }

  close(): void {
    quietly(() => this.#file?.close());
  }

  async *#copy(source: ByteReader): AsyncGenerator<Borrowed> {
    for await (const chunk of source) {
      this.append(chunk);
      yield chunk;
    }
  }

  #create(): DiskFile {
    const { root } = this.#destination;
    this.#destination.makeRoot();
    const before = makeWritable(root);
    try {
      const file = new DiskFile(`${root}/${temporaryName()}`, "wx+", {
        mode: PRIVATE.file,
        name: root,
      });
      closingOnError(file, () => system.unlink(file.path));
      return file;
    } finally {
      restoreDirectory(root, before);
    }
  }
}
