// Each file here has one library's jobs on disk, and imports nothing else. Run
// as a script, with the arguments JOB FROM TO, it does one in a new process.

export const isGzip = (file) => file.endsWith(".gz");

export async function contestant({ main, url }, jobs) {
  // Node 20 does not say which module is the main one.
  if (main ?? url.endsWith(globalThis.process.argv[1])) {
    const [job, from, to] = globalThis.Deno?.args ??
      globalThis.process.argv.slice(2);
    await jobs[job](from, to);
  }
  return jobs;
}
