/**
 * A `node:` module, where the runtime has it. It is looked up, not imported, so
 * that the core loads in a browser, and the module only when it is needed.
 */
export function findBuiltin<T>(name: string): T | undefined {
  const { process } = globalThis as {
    process?: { getBuiltinModule?(name: string): unknown };
  };
  return process?.getBuiltinModule?.(`node:${name}`) as T | undefined;
}
