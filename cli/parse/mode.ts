import { nodeProcess } from "../host.ts";
import { usage } from "./flags.ts";

/** Computes an entry's new mode from its current mode. */
export type ModeChange = (mode: number, isDirectory: boolean) => number;

// deno-fmt-ignore
const WHO: Record<string, number> = { u: 0o4700, g: 0o2070, o: 0o1007, a: 0o7777 };
// deno-fmt-ignore
const RIGHTS: Record<string, number> = { r: 0o444, w: 0o222, x: 0o111, s: 0o6000, t: 0o1000 };
const SET_IDS = 0o6000;

/**
 * Parses the value of `--mode`, in chmod's syntax: `644`, or `go=rX,u+rw,a-s`.
 */
export function parseMode(text: string): ModeChange {
  if (/^0*[0-7]{1,4}$/.test(text)) {
    // As with chmod, a directory keeps its setuid and setgid bits unless the
    // number has five or more digits.
    const kept = text.length < 5 ? SET_IDS : 0;
    return (mode, isDirectory) =>
      parseInt(text, 8) | (isDirectory ? mode & kept : 0);
  }
  const changes = text.split(",").flatMap((clause) => {
    const [, who, actions] =
      /^([ugoa]*)((?:[-+=](?:[ugo]|[rwxXst]*))+)$/.exec(clause) ?? [];
    if (!actions) {
      throw usage(`--mode takes what chmod does, such as go-w, not "${text}"`);
    }
    return actions.split(/(?=[-+=])/).map((action) => change(who, action));
  });
  return (mode, isDirectory) =>
    changes.reduce((sum, each) => each(sum, isDirectory), mode);
}

function change(who: string, [operator, ...letters]: string): ModeChange {
  const scope = who ? union([...who], WHO) : WHO.a;
  const allowed = who ? scope : scope & ~nodeProcess().umask();
  const named = union(letters, RIGHTS);
  const source = ["o", "g", "u"].indexOf(letters[0]);
  return (mode, isDirectory) => {
    let bits = source < 0 ? named : (mode >> 3 * source & 7) * 0o111;
    if (letters.includes("X") && (isDirectory || mode & 0o111)) bits |= 0o111;
    bits &= allowed;
    if (operator === "+") return mode | bits;
    if (operator === "-") return mode & ~bits;
    return mode & (~scope | (isDirectory ? SET_IDS : 0)) | bits;
  };
}

function union(letters: string[], table: Record<string, number>): number {
  return letters.reduce((sum, letter) => sum | (table[letter] ?? 0), 0);
}
