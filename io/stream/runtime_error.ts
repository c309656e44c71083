// What a runtime throws is sorted here and nowhere else: by its code where it
// has one, and by its words only where it has none.

import { messageOf } from "../../codec/error.ts";

/** The system's name for an error or for its cause, such as `"EEXIST"`. */
export function errno(error: unknown): string | undefined {
  const { code, cause, name } = Object(error);
  return name === "TarError" ? Object(cause).code : code;
}

/** Why a system call failed, without the call and the path that runtimes add. */
export function systemReason(error: unknown): string {
  const message = messageOf(error);
  const { code, syscall } = Object(error);
  const [start, end] = message.startsWith(`${code}: `)
    ? [`${code}: `.length, message.indexOf(`, ${syscall}`)]
    : [0, message.indexOf(" (os error ")];
  return message.slice(start, end < 0 ? undefined : end)
    .replace(/^[A-Z](?=[a-z])/, (letter) => letter.toLowerCase());
}

/** Whether a decoder, the runtime's or a plug-in, ran out of input or of memory. */
export function decoderFailure(error: unknown): "cut" | "memory" | undefined {
  const { code, name, message } = Object(error);
  if (code === "Z_BUF_ERROR") return "cut";
  if (/^Z_MEM_ERROR$|_memory_allocation$/.test(code)) return "memory";
  // `DecompressionStream` and `ArrayBuffer` give no code.
  if (name === "TypeError" && /^unexpected end/i.test(message)) return "cut";
  if (
    name === "RangeError" && /allocation failed|out of memory/i.test(message)
  ) {
    return "memory";
  }
}

/** Whether the runtime refused for want of a permission. */
export function isDenied(error: unknown): boolean {
  return /^(NotCapable|PermissionDenied)$/.test(Object(error).name);
}

/** Why a request failed, without the credentials or the query of its URL. */
export function networkReason(
  error: unknown,
): { why: string; isWhole: boolean } {
  const { cause } = Object(error);
  const said = messageOf(error) + (cause ? `: ${messageOf(cause)}` : "");
  const why = said.replace(/\?\S+|(?<=\/\/)[^\s/]*@/g, "");
  return { why, isWhole: why === said };
}

/** What is wrong with a regular expression, without the text that runtimes quote. */
export function syntaxReason(error: unknown): string {
  return messageOf(error).replace(/^.*: /s, "").toLowerCase();
}
