interface Settle<T> {
  resolve(value: T): void;
  reject(reason: unknown): void;
}

/**
 * Passes values from one sender to one receiver. A send settles only when the receiver
 * asks for the next value, so a value stays valid while it is in use.
 */
export class Channel<T> implements AsyncIterableIterator<T> {
  #offer: { value: T } | undefined;
  #sender: Settle<void> | undefined;
  #receiver: Settle<IteratorResult<T>> | undefined;
  #outcome: { failed: boolean; reason?: unknown } | undefined;

  send(value: T): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#offer = { value };
      this.#sender = { resolve, reject };
      this.#deliver();
    });
  }

  /** Ends the sequence. Values that are sent from now on are dropped. */
  end(): void {
    this.#outcome ??= { failed: false };
    this.#deliver();
  }

  /**
   * Makes pending and future calls of `send` and `next` reject with `reason`.
   */
  fail(reason: unknown): void {
    this.#outcome ??= { failed: true, reason };
    this.#deliver();
  }

  next(): Promise<IteratorResult<T>> {
    return new Promise((resolve, reject) => {
      if (!this.#offer) this.#sender?.resolve();
      this.#receiver = { resolve, reject };
      this.#deliver();
    });
  }

  #deliver(): void {
    if (this.#outcome?.failed) {
      this.#sender?.reject(this.#outcome.reason);
      this.#receiver?.reject(this.#outcome.reason);
    } else if (this.#outcome) {
      this.#sender?.resolve();
      this.#receiver?.resolve({ done: true, value: undefined });
    } else if (this.#offer && this.#receiver) {
      this.#receiver.resolve({ done: false, value: this.#offer.value });
      this.#offer = this.#receiver = undefined;
    }
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
