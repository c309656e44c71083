/** Serves on loopback for as long as `body` runs. */
export async function serving(
  handler: (request: Request) => Response | Promise<Response>,
  body: (url: URL) => Promise<unknown>,
) {
  // On Deno 2.5, `shutdown` can wait for minutes on a body that was cancelled.
  const aborter = new AbortController();
  const server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {}, signal: aborter.signal },
    handler,
  );
  try {
    await body(new URL(`http://127.0.0.1:${server.addr.port}/a.tar`));
  } finally {
    aborter.abort();
    await server.finished;
  }
}

/** A file that answers range requests, and counts them. */
export class RangeFile {
  requests = 0;
  sent = 0;
  headers: Record<string, string> = { etag: '"1"' };

  constructor(public bytes: Uint8Array<ArrayBuffer>) {}

  handle = (request: Request) => {
    const [start, last] = request.headers.get("range")!.match(/\d+/g)!.map(
      Number,
    );
    if (start >= this.bytes.length) return new Response(null, { status: 416 });
    const body = this.bytes.subarray(start, last + 1);
    this.requests++;
    this.sent += body.length;
    const range = `bytes ${start}-${
      start + body.length - 1
    }/${this.bytes.length}`;
    return new Response(body, {
      status: 206,
      headers: { "content-range": range, ...this.headers },
    });
  };
}
