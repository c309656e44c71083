import { AfterEnd } from "./byte_reader.ts";
import { Channel } from "./channel.ts";

/**
 * Callbacks that claim and cancel the streams inside a written value, such as an
 * entry's body.
 */
interface Owner<T> {
  claim(value: T): void;
  discard(value: T, reason: unknown): void;
}

/**
 * Calls `write`. Before that, `owner` claims the streams inside the value. If
 * the write fails, `owner` cancels them.
 */
function owned<T>(
  owner: Owner<T> | undefined,
  value: T,
  write: () => Promise<void>,
): Promise<void> {
  owner?.claim(value);
  const written = write();
  if (owner) written.catch((reason) => owner.discard(value, reason));
  return written;
}

/**
 * A writer that calls the {@link Owner} callbacks as soon as `write` is called.
 * The stream's underlying sink cannot do this alone, since it does not see a
 * write that is still queued, or a write after an error.
 */
class OwningWriter<T> extends WritableStreamDefaultWriter<T> {
  readonly #owner: Owner<T> | undefined;

  constructor(stream: WritableStream<T>, owner: Owner<T> | undefined) {
    super(stream);
    this.#owner = owner;
  }

  override write(value: T): Promise<void> {
    return owned(this.#owner, value, () => super.write(value));
  }
}

/**
 * A writable stream whose written values can be iterated. We do not use a
 * `TransformStream`, since it would accept the next entry while the previous
 * entry's body is still being read.
 */
export class Inlet<T> extends WritableStream<T> {
  readonly #channel: Channel<T>;
  readonly #controller: WritableStreamDefaultController;
  readonly #owner: Owner<T> | undefined;
  /** Whether the user writes through `getWriter()`, which `pipeTo` never calls. */
  #hasWriter = false;

  constructor(onAbort?: (reason: unknown) => void, owner?: Owner<T>) {
    const channel = new Channel<T>();
    let controller!: WritableStreamDefaultController;
    super({
      start(given) {
        controller = given;
      },
      write: (value) => owned(owner, value, () => channel.send(value)),
      close: () => channel.end(),
    });
    this.#channel = channel;
    this.#controller = controller;
    this.#owner = owner;
    controller.signal.addEventListener("abort", () => {
      channel.fail(controller.signal.reason);
      onAbort?.(controller.signal.reason);
    });
  }

  override getWriter(): WritableStreamDefaultWriter<T> {
    const writer = new OwningWriter(this, this.#owner);
    this.#hasWriter = true;
    return writer;
  }

  /** The values that are written. Only one consumer may iterate them. */
  values(): AsyncIterable<T> {
    const iterator: AsyncIterator<T> = {
      next: () => this.#channel.next(),
      return: (reason: unknown) => {
        this.#stop(reason);
        return Promise.resolve({ done: true, value: undefined });
      },
    };
    return { [Symbol.asyncIterator]: () => iterator };
  }

  #stop(reason: unknown): void {
    // If the archive is complete, silently drop any further bytes, so that a
    // user's writer can still close. The exception is a pipe (`pipeTo`) whose
    // source stays open: it needs an error to cancel that source.
    const isArchiveWhole = reason === undefined
      ? !this.#owner
      : this.#hasWriter && reason instanceof AfterEnd;
    if (isArchiveWhole) return this.#channel.end();
    this.#channel.fail(reason);
    if (!this.#controller.signal.aborted) this.#controller.error(reason);
  }
}
