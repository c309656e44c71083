// Streams a generated .tar.gz as a download, in constant memory.
//
//   deno run --allow-net examples/download.ts
//   curl -OJ 'localhost:8000/?name=squares'

import { type TarInput, writeTar } from "@tartan/tar";

function* pages(): Generator<TarInput> {
  for (let n = 1; n <= 1000; n++) {
    yield { path: `${n}.txt`, body: `${n * n}\n` };
  }
}

/** Percent-encodes a name (RFC 8187), so that it cannot break the header. */
function attachment(name: string): string {
  const encoded = encodeURIComponent(name)
    .replace(/['()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16)}`);
  return `attachment; filename="archive.tar.gz"; filename*=UTF-8''${encoded}.tar.gz`;
}

Deno.serve((request: Request): Response => {
  const name = new URL(request.url).searchParams.get("name") ?? "archive";
  return new Response(writeTar(pages(), { compression: "gzip" }), {
    headers: {
      "content-type": "application/gzip",
      "content-disposition": attachment(name),
    },
  });
});
