/** Bytes that can be read at any offset. */
export interface RangeSource {
  /** How many bytes there are. */
  readonly size: number;
  /**
   * Reads a range that lies within `size`. The result may be shorter than `length`, but
   * must have at least one byte. The source may reuse the result's buffer once a later
   * call begins.
   */
  read(offset: number, length: number): Promise<Uint8Array>;
  /** How many calls of `read` may run at once. 1 by default. */
  readonly concurrency?: number | undefined;
}
