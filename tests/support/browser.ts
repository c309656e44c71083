import { existsSync } from "node:fs";
import { serving } from "./server.ts";
import { IS_ROOT } from "./system.ts";

const FLAGS = [
  "--headless",
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  ...(IS_ROOT ? ["--no-sandbox"] : []),
];

/** Opens a page that can fetch the files under `root`, and gives what it posts to /report. */
export async function inChromium(root: string, page: string) {
  const report = Promise.withResolvers<string>();
  await serving(async (request) => {
    const { pathname } = new URL(request.url);
    if (pathname === "/report") report.resolve(await request.text());
    const body = existsSync(root + pathname)
      ? Deno.readFileSync(root + pathname)
      : page;
    const type = pathname.endsWith(".js") ? "javascript" : "html";
    return new Response(body, {
      headers: { "content-type": `text/${type}; charset=utf-8` },
    });
  }, async (url) => {
    const args = [...FLAGS, `--user-data-dir=${root}/profile`, url.href];
    const browser = new Deno.Command("chromium", { args, stderr: "null" })
      .spawn();
    const timer = setTimeout(() => report.resolve("no report"), 120_000);
    await report.promise;
    clearTimeout(timer);
    browser.kill();
    await browser.status;
  });
  return report.promise;
}
