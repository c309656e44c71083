// Unlike a web stream, a Node stream raises an uncaught exception if it fails
// with no error listener. It also drops its data if it is resumed with no
// reader, as Node does to the output of a child process that exits. So we
// "claim" a Node stream as soon as we receive it: we add listeners that record
// its error and stop its flow.

import { TarError } from "../../codec/error.ts";
import { ignore } from "../runtime/abort.ts";

/** The part of Node's `Readable` that Tartan uses. */
interface NodeStream {
  readonly pipe?: unknown;
  readonly destroyed?: boolean;
  readonly errored?: unknown;
  readonly readableDidRead?: boolean;
  readonly readableEnded?: boolean;
  readonly readableFlowing?: boolean | null;
  readonly readableLength?: number;
  /** A server's `IncomingMessage` has both of these properties. */
  readonly httpVersion?: string;
  readonly method?: string;
  on(event: string, listener: (error: unknown) => void): unknown;
  off(event: string, listener: () => void): unknown;
  removeAllListeners(event: string): unknown;
  listenerCount?(event: string): number;
  resume(): unknown;
  destroy?(): unknown;
}

/** Keeps a Node stream's data and error, until the stream is read or cancelled. */
export interface Claim {
  failure?: { error: unknown };
  /** Whether one of our readers has already taken the stream to consume it. */
  isTaken?: boolean;
  /**
   * Releases the stream. Returns "left-open" if the stream was not destroyed,
   * and the caller must not destroy it either.
   */
  cancel(): "destroyed" | "left-open";
}

const CLAIMS = new WeakMap<object, Claim>();

/** The error for a stream whose data is gone. */
export function streamUsedUp(): TarError {
  return new TarError(
    "io",
    "Cannot read a stream that was drained or destroyed, or is in use",
  );
}

/** If the value is a Node stream, keeps its data and its error until we read it. */
export function claim(value: unknown): Claim | undefined {
  const stream = value as NodeStream;
  if (!stream?.pipe || !stream.on) return undefined;
  const known = CLAIMS.get(stream);
  // Reuse an existing claim, unless we have read the stream to its end. In that
  // case check the stream again, since an empty stream may be used twice.
  if (known && !(known.isTaken && stream.readableEnded)) return known;
  // A "readable" listener stops the flow. It also starts a read, so we add it as late
  // as possible.
  const pause = (): unknown => stream.on("readable", ignore);
  const held: Claim = {
    cancel() {
      stream.off("resume", pause);
      // Destroying a request would close its socket, which is needed for the response.
      if (stream.httpVersion && stream.method) {
        stream.removeAllListeners("readable");
        stream.resume();
        return "left-open";
      }
      stream.destroy?.();
      return "destroyed";
    },
  };
  if (hasLostData(stream)) {
    held.failure = { error: stream.errored ?? streamUsedUp() };
  }
  stream.on("error", (error) => {
    held.failure ??= { error };
  });
  if (stream.readableFlowing) pause();
  else stream.on("resume", pause);
  CLAIMS.set(stream, held);
  return held;
}

function hasLostData(stream: NodeStream): boolean | undefined {
  // Data is lost if a `pipe()` has consumed some of it and then paused the
  // stream.
  const isPaused = stream.readableFlowing === false;
  if (isPaused && stream.readableDidRead && stream.listenerCount?.("data")) {
    return true;
  }
  if (!stream.readableEnded && !stream.readableFlowing) return stream.destroyed;
  // If the stream still has buffered bytes, the user has only peeked at it.
  return stream.readableDidRead && !stream.readableLength;
}

/**
 * Like {@link claim}, for the reader that consumes the stream. A second reader gets an
 * error, and cannot end the stream.
 */
export function claimToRead(value: object): Claim | undefined {
  const held = claim(value);
  if (!held) return undefined;
  CLAIMS.set(value, {
    failure: { error: streamUsedUp() },
    isTaken: true,
    cancel: () => "left-open",
  });
  return held;
}
