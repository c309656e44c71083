// Lists an uploaded archive as HTML, under limits and without storing it.
//
//   deno run --allow-net examples/inspect_upload.ts
//   curl --data-binary @fixtures/gnu.tar.gz localhost:8000

import { type Limits, readTar, TarError } from "@tartan/tar";

const limits: Limits = {
  entries: 1000,
  totalSize: 50e6,
  metadataSize: 2 ** 14,
};

function escape(text: string): string {
  return text.replace(/[&<>"']/g, (mark) => `&#${mark.charCodeAt(0)};`);
}

Deno.serve(async (request: Request): Promise<Response> => {
  if (request.method !== "POST") {
    return new Response("POST an archive.\n", {
      status: 405,
      headers: { allow: "POST" },
    });
  }
  let items = "";
  try {
    for await (const entry of readTar(request, { limits })) {
      items += `<li>${escape(entry.path)} (${entry.size} bytes)\n`;
    }
  } catch (error) {
    if (!(error instanceof TarError && error.isArchiveFault)) throw error;
    return new Response(`${error.message}\n`, {
      status: error.code === "limit" ? 413 : 400,
    });
  }
  return new Response(
    `<!doctype html><title>Contents</title><ul>\n${items}</ul>\n`,
    { headers: { "content-type": "text/html; charset=utf-8" } },
  );
});
