import fs from "node:fs";

/** Runs an action while one of the runtime's calls fails with a system's code. */
export async function whileFailing<T>(
  call: "renameSync" | "linkSync" | "rmdirSync",
  code: string,
  action: () => Promise<T>,
) {
  const host = call in Deno ? Deno : fs;
  const original = Reflect.get(host, call);
  Reflect.set(host, call, () => {
    throw Object.assign(new Error(`${code}: injected failure`), { code });
  });
  try {
    return await action();
  } finally {
    Reflect.set(host, call, original);
  }
}
