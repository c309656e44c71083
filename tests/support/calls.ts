/** Runs an action while one of Deno's calls fails with a system's code. */
export async function whileFailing<T>(
  call: "renameSync" | "linkSync",
  code: string,
  action: () => Promise<T>,
) {
  const original = Deno[call];
  Deno[call] = () => {
    throw Object.assign(new Error(`${code}: injected failure`), { code });
  };
  try {
    return await action();
  } finally {
    Reflect.set(Deno, call, original);
  }
}
