// Classifies the errors that a runtime throws. It uses the error's code, and
// falls back to the message only if there is no code. No other file may parse
// an error message.

import { messageOf } from "../../codec/error.ts";
import { IS_WINDOWS, OS } from "./host.ts";

/** The names of the error numbers for which Deno sets no `code`. */
const UNNAMED_ERRORS: Partial<Record<number, string>> = OS === "darwin"
  ? {
    23: "ENFILE",
    24: "EMFILE",
    31: "EMLINK",
    69: "EDQUOT",
    78: "ENOSYS",
    92: "EILSEQ",
  }
  : {
    23: "ENFILE",
    24: "EMFILE",
    31: "EMLINK",
    36: "ENAMETOOLONG",
    38: "ENOSYS",
    84: "EILSEQ",
    122: "EDQUOT",
  };

/** The system's name for an error, or for a `TarError`'s cause, such as `"EEXIST"`. */
export function errno(error: unknown): string | undefined {
  const { name, cause } = Object(error);
  const thrown = Object(name === "TarError" ? cause : error);
  if (IS_WINDOWS || !/^(undefined|unknown)/i.test(thrown.code)) {
    return thrown.code;
  }
  const digits = / \(os error (\d+)\)/.exec(messageOf(thrown))?.[1];
  return UNNAMED_ERRORS[digits ? Number(digits) : -thrown.errno];
}

/** Whether a system call failed with one of these codes. */
export function failedWith(error: unknown, ...codes: string[]): boolean {
  return codes.includes(errno(error)!);
}

/**
 * Returns why a system call failed, without the call's name and the path that
 * runtimes add to the message.
 */
export function systemReason(error: unknown): string {
  const message = messageOf(error);
  const { code, syscall } = Object(error);
  const [start, end] = message.startsWith(`${code}: `)
    ? [`${code}: `.length, message.indexOf(`, ${syscall}`)]
    : [0, message.indexOf(" (os error ")];
  return message.slice(start, end < 0 ? undefined : end)
    .replace(/^[A-Z](?=[a-z])/, (letter) => letter.toLowerCase());
}

/**
 * Classifies an error from a decompressor, whether it is the runtime's or a
 * plug-in. Returns "cut" for truncated input, "memory" for a failed allocation,
 * and `undefined` for any other error.
 */
export function decoderFailure(error: unknown): "cut" | "memory" | undefined {
  const { code, name, message } = Object(error);
  if (code === "Z_BUF_ERROR") return "cut";
  if (/^Z_MEM_ERROR$|_memory_allocation$/.test(code)) return "memory";
  // Errors from `DecompressionStream` and `ArrayBuffer` have no code, so we
  // match their messages.
  if (name === "TypeError" && /^unexpected end/i.test(message)) return "cut";
  if (
    name === "RangeError" && /allocation failed|out of memory/i.test(message)
  ) {
    return "memory";
  }
}

/** Whether the runtime refused an action because a permission is missing. */
export function isDenied(error: unknown): boolean {
  return /^(NotCapable|PermissionDenied)$/.test(Object(error).name);
}

/** Removes the user, the password and the query from each URL in a text. */
export function withoutUrlSecrets(text: string): string {
  return text.replace(/\?\S+|(?<=\/\/)[^\s/]*@/g, "");
}

/**
 * Returns why a request failed. `hadSecret` is true if credentials or a query
 * were removed from a URL in that text.
 */
export function networkReason(
  error: unknown,
): { why: string; hadSecret: boolean } {
  const { cause } = Object(error);
  const original = messageOf(error) + (cause ? `: ${messageOf(cause)}` : "");
  const why = withoutUrlSecrets(original);
  return { why, hadSecret: why !== original };
}

/**
 * Returns the reason from a regular expression's syntax error, without the
 * pattern that runtimes quote in the message.
 */
export function syntaxReason(error: unknown): string {
  return messageOf(error).replace(/^.*: /s, "").toLowerCase();
}
