import type * as Os from "node:os";
import type * as Threads from "node:worker_threads";
import { ignore } from "../../runtime/abort.ts";
import { builtin, deno, type WebWorker } from "../../runtime/host.ts";
import { webWorker } from "../../runtime/worker.ts";

/**
 * Starts a worker thread with file system access, on any runtime. Returns
 * `undefined` if it should not be started, as on a machine with only one CPU
 * core.
 */
export function diskWorker(
  code: string,
  directory: string,
): WebWorker | undefined {
  if (deno) return webWorker(code, directory);
  if (builtin<typeof Os>("os").availableParallelism() < 2) return undefined;
  const thread = new (builtin<typeof Threads>("worker_threads").Worker)(
    `const port = process.getBuiltinModule("node:worker_threads").parentPort;
    const postMessage = (...message) => port.postMessage(...message);
    let onmessage;
    port.on("message", (data) => onmessage({ data }));
    ${code}`,
    { eval: true, execArgv: [] },
  );
  const worker: WebWorker = {
    postMessage: (message) => thread.postMessage(message),
    terminate() {
      thread.removeAllListeners("message").terminate();
    },
    onmessage: null,
    onerror: null,
  };
  thread.on("message", (data) => worker.onmessage?.({ data }));
  thread.on(
    "error",
    ({ message }: Error) =>
      worker.onerror?.({ message, preventDefault: ignore }),
  );
  return worker;
}
