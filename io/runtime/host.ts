// The globals that differ between Deno, Node, Bun, browsers and edge runtimes.
// The library looks for an optional built-in here and nowhere else. Some edge
// runtimes define a built-in as a stub that throws, so if a test call throws,
// we treat the built-in as absent.

/** The part of Deno's namespace that every folder may use. */
export interface DenoNamespace {
  build: { os: string; arch: string };
  permissions: { querySync(permission: object): { state: string } };
}

/** The part of the web's `Worker` that Tartan uses. */
export interface WebWorker {
  postMessage(message: unknown, transfer: ArrayBuffer[]): void;
  terminate(): void;
  onmessage: ((event: { data: unknown }) => void) | null;
  onerror:
    | ((event: { preventDefault(): void; message: string }) => void)
    | null;
}

interface Globals {
  Deno?: DenoNamespace;
  process?: {
    platform?: string;
    getBuiltinModule?(name: string): unknown;
  };
  navigator?: { hardwareConcurrency: number };
  Worker?: new (url: string, options: { type: "module" }) => WebWorker;
}

/** `globalThis`, with the properties that only some runtimes have. */
export const host: Globals = globalThis as unknown as Globals;

/** Deno's namespace, if this is Deno. */
export const deno: DenoNamespace | undefined = host.Deno;

/** Runs code that uses an optional built-in. Returns `undefined` if it throws. */
export function probe<T>(use: () => T): T | undefined {
  try {
    return use();
  } catch {
    return undefined;
  }
}

// On Deno we avoid `process`. Reading it loads the Node compatibility layer,
// which doubles our import time.
/** The operating system, as Deno or Node names it. */
export const OS: string | undefined = deno
  ? deno.build.os
  : probe(() => host.process?.platform);

/** Whether we run on Windows, whose rules for file names then apply. */
export const IS_WINDOWS: boolean = OS === "windows" || OS === "win32";

/** The modules for which the `test` of {@link findBuiltin} has succeeded. */
const WORKING = new WeakSet<object>();

/**
 * Returns a `node:` module, if the runtime has it. `test` calls one of its functions,
 * which throws if the module is only a stub. The module is looked up and not
 * imported, so that the core loads in a browser.
 */
export function findBuiltin<T extends object>(
  name: string,
  test?: (module: T) => unknown,
): T | undefined {
  return probe(() => {
    const module = host.process?.getBuiltinModule?.(`node:${name}`) as
      | T
      | undefined;
    if (module && test && !WORKING.has(module)) {
      test(module);
      WORKING.add(module);
    }
    return module;
  });
}

/** Returns a `node:` module that every runtime with a file system has. */
export function builtin<T extends object>(name: string): T {
  return findBuiltin<T>(name)!;
}

/**
 * Whether Deno grants a permission without a prompt. It is always true on other
 * runtimes.
 */
export function isPermitted(permission: object): boolean {
  return !deno || deno.permissions.querySync(permission).state === "granted";
}

/** Whether Deno grants access to a path or, with no path, to all paths. */
export function isGranted(
  name: "read" | "write" | "net" | "ffi",
  path?: string,
): boolean {
  return isPermitted({ name, path });
}

/**
 * Whether Linux's /proc can be read without a permission prompt. Deno allows
 * that only under `--allow-all`.
 */
export function mayReadProc(): boolean {
  const all = ["read", "write", "net", "env", "sys", "run", "ffi", "import"];
  return OS === "linux" && all.every((name) => isPermitted({ name }));
}
