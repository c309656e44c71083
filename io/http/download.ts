// Reads a remote file sequentially. If the connection breaks, the download
// resumes, as long as each attempt makes progress and the file has not changed.

import { resolveLimits } from "../../codec/limits.ts";
import { decompress } from "../compression/decompress.ts";
import { gzipDecompression } from "../compression/gzip/frame.ts";
import { closingOnError, onAbort } from "../runtime/abort.ts";
import { deno } from "../runtime/host.ts";
import type { Input } from "../source/input.ts";
import {
  contentLength,
  encodingOf,
  refusal,
  rejectsCutEncoding,
  TransientError,
} from "../source/response.ts";
import { ByteReader } from "../stream/byte_reader.ts";
import type { Borrowed } from "../stream/bytes.ts";
import { type HttpOptions, PLAIN, Remote, type Use } from "./remote.ts";
import {
  checkVersion,
  cutOff,
  notSeekable,
  partOf,
  type Version,
  versionOf,
} from "./validators.ts";

/**
 * What the first response says about the file, and the byte range that we are
 * downloading.
 */
interface Download extends Version {
  start: number;
  end: number | undefined;
  encoding: string | undefined;
  /**
   * Whether the runtime has decoded a `Content-Encoding`. The download then cannot
   * resume, since offsets refer to the encoded bytes.
   */
  isDecoded: boolean;
  /**
   * Whether a truncated body would cause an error when the runtime decodes it.
   */
  hasVerifiedEnd: boolean;
  isResumable: boolean;
}

/**
 * Starts downloading a URL. The result's `reopen` downloads it again, and
 * throws if the file has changed.
 */
export async function download(url: URL, options: HttpOptions): Promise<Input> {
  const remote = new Remote(url, options);
  const { version, ...first } = await readRemote(remote, options.signal);
  async function reopen(): Promise<ByteReader> {
    const again = await readRemote(remote, options.signal);
    closingOnError(again.bytes, () => checkVersion(version, again.version));
    return again.bytes;
  }
  return { ...first, reopen };
}

async function readRemote(
  remote: Remote,
  signal: AbortSignal | undefined,
): Promise<Input & { version: Version }> {
  const range = remote.header("range");
  let more = remote.header("accept-encoding") ? {} : PLAIN;
  const begin = (): Promise<[Download, ByteReader]> =>
    remote.request(more, async (response, body) => {
      const found = describe(response, range, more === PLAIN);
      // Wait for the first byte inside this callback, so that a failure before
      // it retries the whole request. That is safe even without an ETag or
      // `Last-Modified`.
      if ((await body.peek(1)).length === 0 && found.end) throw cutOff(0);
      return [found, body];
    });
  let [file, body] = await begin();
  // A server may encode the body although we asked it not to. We decode gzip
  // ourselves, since Deno would stop after one gzip member. For any other
  // encoding, we repeat the request without `Accept-Encoding: identity`, so
  // that the runtime decodes it.
  const isEncoded = file.encoding && !file.isDecoded && !range;
  const isGzip = isEncoded && file.encoding === "gzip" &&
    (await body.peek(1))[0] === 0x1f;
  if (isEncoded && !isGzip) {
    await body.close();
    more = {};
    [file, body] = await begin();
  }
  async function* chunks(): AsyncGenerator<Borrowed> {
    for (let at = file.start;;) {
      try {
        for await (const chunk of body) {
          at += chunk.length;
          if (at > file.end!) {
            throw notSeekable("sent more than it stated");
          }
          yield chunk;
        }
        if (!(at < file.end!)) return;
        throw cutOff(at);
      } catch (error) {
        if (error instanceof TransientError && at === file.end) return;
        if (!(error instanceof TransientError) || !file.isResumable) {
          throw error;
        }
      }
      await body.close();
      // State the range's end if we know it. Some servers, such as the first
      // version of Azure's API, ignore an open-ended range.
      const last = file.end ? file.end - 1 : "";
      const rest = { ...more, range: `bytes=${at}-${last}` };
      body = await remote.request(rest, resume(file, at), aborter.signal);
    }
  }
  const aborter = new AbortController();
  const stopListening = onAbort(signal, (why) => aborter.abort(why));
  const bytes = new ByteReader(chunks(), {
    size: file.end && file.end - file.start,
    close(reason) {
      stopListening();
      aborter.abort(reason);
      return body.close(reason);
    },
  });
  if (!isGzip) {
    return { bytes, version: file, hasVerifiedEnd: file.hasVerifiedEnd };
  }
  const chunksOfFile = decompress(gzipDecompression, bytes, {
    limits: resolveLimits(),
  });
  const decoded = new ByteReader(chunksOfFile, {
    close: (reason) => bytes.close(reason),
  });
  return { bytes: decoded, version: file, hasVerifiedEnd: true };
}

function describe(
  response: Response,
  range: string | null,
  isPlain: boolean,
): Download {
  if (response.status === 416) throw refusal(response);
  const [part, encoding] = [partOf(response), encodingOf(response)];
  // Deno decodes a `Content-Encoding` only if it has set `Accept-Encoding` itself.
  const isDecoded = encoding !== undefined &&
    !(deno && (isPlain || range));
  const [, from, to] = /^bytes=(\d*)-(\d*)$/i.exec(range ?? "bytes=0-") ?? [];
  const start = part?.start ?? 0;
  const isWrong = from ? start !== +from || (to && !part) : !part;
  // Also reject a partial response that we did not ask for if it omits the
  // file's size, since we cannot tell whether it is the whole file.
  if (isWrong || (part && !part.size && !range)) {
    throw range
      ? notSeekable("did not send the range that was asked for")
      : refusal(response);
  }
  const size = part ? part.size : contentLength(response);
  // A faulty cache may send only the start of the file. So `end` comes from the
  // requested range or the file's size, and we request any missing bytes later.
  const end = part && from && to ? Math.min(+to + 1, size ?? part.end) : size;
  const version = versionOf(response, size);
  return {
    ...version,
    ...{ start, encoding, isDecoded },
    end: isDecoded ? undefined : end,
    hasVerifiedEnd: isDecoded && rejectsCutEncoding(response),
    isResumable: version.isStrong && !isDecoded,
  };
}

/**
 * Returns the handler for the response to a resumed request. It checks that the
 * file has not changed, and skips to offset `at`.
 */
function resume(file: Download, at: number): Use<ByteReader> {
  return async (response, body) => {
    if (response.status === 416) throw refusal(response);
    const part = partOf(response);
    const size = part ? part.size : contentLength(response);
    checkVersion(file, versionOf(response, size));
    const start = part?.start ?? 0;
    if (start > at || encodingOf(response) !== file.encoding) {
      throw notSeekable(`cannot go on from byte ${at}, where it broke off`);
    }
    file.end ??= size;
    await body.skipTo(at - start);
    if ((await body.peek(1)).length === 0 && at !== file.end) throw cutOff(at);
    return body;
  };
}
