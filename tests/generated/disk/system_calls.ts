// Stands between the library and the file calls of Deno and `node:fs`.

import process from "node:process";

/** Hears of a call before it is made, and may throw in its place. */
export type Listener = (call: string, args: unknown[]) => void;

type Call = (this: unknown, ...args: unknown[]) => unknown;

let listener: Listener | undefined;
let isInstalled = false;

/** `read` for both `readSync` and `read`. */
function wrap(holder: object, key: string): void {
  const original: Call = Reflect.get(holder, key);
  const name = key.replace(/Sync$/, "");
  const wrapper: Call = function (...args) {
    const current = listener;
    if (!current) return original.apply(this, args);
    // Neither the listener's own calls count, nor those that one call makes.
    listener = undefined;
    try {
      try {
        current(name, args);
      } catch (error) {
        // A descriptor is gone even if closing it fails.
        if (name === "close") original.apply(this, args);
        const callback = args.at(-1);
        if (typeof callback === "function") return void callback(error);
        if (name === key && name !== "close") return Promise.reject(error);
        throw error;
      }
      return original.apply(this, args);
    } finally {
      listener = current;
    }
  };
  Reflect.set(holder, key, Object.assign(wrapper, original));
}

function install(): void {
  const fs = process.getBuiltinModule("node:fs");
  const file = Deno.FsFile.prototype;
  for (const holder of [Deno, fs, file]) {
    for (const key of Object.getOwnPropertyNames(holder)) {
      const isCall = key.endsWith("Sync") && !/^(exists|spawn)/.test(key);
      if (isCall && Reflect.get(holder, key)) wrap(holder, key);
    }
  }
  wrap(fs, "fsync");
  for (const key of ["sync", "syncData", "close"]) wrap(file, key);
  isInstalled = true;
}

export async function listening<T>(
  to: Listener,
  action: () => Promise<T>,
): Promise<T> {
  if (!isInstalled) install();
  listener = to;
  try {
    return await action();
  } finally {
    listener = undefined;
  }
}

export function systemError(code: string): Error {
  return Object.assign(new Error(`${code}: injected failure`), { code });
}
