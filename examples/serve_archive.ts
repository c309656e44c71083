// Serves the files of a remote .tar.gz by range, from a saved index: each file
// costs one small request. The server stores nothing, so any number of instances
// can run.
//
//   tartan -tf site.tar.gz --make-index site.json
//   export ARCHIVE_URL=https://example.com/site.tar.gz
//   export INDEX_URL=https://example.com/site.json
//   deno run --allow-net --allow-env=ARCHIVE_URL,INDEX_URL examples/serve_archive.ts

import { openTar, type TarArchive, type TarIndex } from "@tartan/tar";

async function loadIndex(url: string): Promise<TarIndex> {
  const response = await fetch(url);
  if (!response.ok) {
    throw new Error(`Cannot load the index: ${response.status}`);
  }
  return await response.json();
}

let opening: Promise<TarArchive> | undefined;

/** Opens the archive for the first request. After a failure, the next request tries again. */
function openArchive(): Promise<TarArchive> {
  opening ??= loadIndex(Deno.env.get("INDEX_URL")!)
    .then((index) => openTar(Deno.env.get("ARCHIVE_URL")!, { index }))
    .catch((error) => {
      opening = undefined;
      throw error;
    });
  return opening;
}

function pathOf(request: Request): string | undefined {
  try {
    return decodeURIComponent(new URL(request.url).pathname);
  } catch {
    return undefined;
  }
}

Deno.serve(async (request: Request): Promise<Response> => {
  const archive = await openArchive();
  const path = pathOf(request);
  const entry = path ? await archive.get(path, { follow: true }) : undefined;
  if (entry?.type !== "file") {
    return new Response("Not found\n", { status: 404 });
  }

  // A fixed type, so that no file in the archive runs as a page of this site.
  const headers = new Headers({
    "content-type": "application/octet-stream",
    "x-content-type-options": "nosniff",
    "accept-ranges": "bytes",
  });
  // A server may ignore the forms of Range that it does not know.
  const range = /^bytes=(\d+)-(\d*)$/.exec(
    request.headers.get("range") ?? "",
  );
  const start = range ? Number(range[1]) : 0;
  const part = entry.slice(
    start,
    range?.[2] ? Number(range[2]) + 1 : undefined,
  );
  if (range) {
    const span = part.size > 0 ? `${start}-${start + part.size - 1}` : "*";
    headers.set("content-range", `bytes ${span}/${entry.size}`);
  }
  headers.set("content-length", String(part.size));
  const status = !range ? 200 : part.size > 0 ? 206 : 416;
  return new Response(part.readable, { status, headers });
});
