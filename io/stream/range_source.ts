/** Bytes that can be read at any offset. */
export interface RangeSource {
  /** How many bytes there are. */
  readonly size: number;
  /**
   * Reads within `size`. It may give fewer bytes than were asked for, but at
   * least one. It may reuse its buffer once a later call begins.
   */
  read(offset: number, length: number): Promise<Uint8Array>;
  /** How many calls of `read` may run at once. 1 by default. */
  readonly concurrency?: number | undefined;
}
