// For `-x`.

export { extractEntries } from "../fs/extract/entries.ts";
export { policyOf, type Rules } from "../fs/extract/policy.ts";
