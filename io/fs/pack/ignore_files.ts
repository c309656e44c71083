// Reads the ignore files of a walk. One that is there but cannot be read is an
// error: packing a secret is worse than failing.

import { cannot, messageOf } from "../../../codec/error.ts";
import { decodeText } from "../../../codec/text.ts";
import { IgnoreRules, type Verdict } from "../../select/ignore_rules.ts";
import type { Syntax } from "../../select/pattern.ts";
import { listOf } from "../../select/selection.ts";
import { fileType, find, readFile, stat } from "../system/calls.ts";
import type { Visit } from "./visit.ts";

/** The rules of one file, and those from further up, which count for less. */
interface Scope {
  rules: IgnoreRules;
  /** How much of a path on disk is the file's directory. */
  start: number;
  outer: Scope | undefined;
}

/** The ignore files of one walk. */
export class IgnoreFiles {
  readonly #names: string[];
  readonly #dropsGit: boolean;
  /** By directory, the rules of each name. A path must pass them all. */
  readonly #scopes = new WeakMap<Visit, (Scope | undefined)[]>();

  constructor(names: readonly string[], keepsGit = false) {
    this.#names = listOf("ignoreFiles", names);
    if (this.#names.some((name) => name === "" || name[0] === "/")) {
      throw new TypeError(
        'Cannot use ignoreFiles: give names, as ".gitignore"',
      );
    }
    this.#dropsGit = !keepsGit &&
      this.#names.some((it) => syntaxOf(it) === "git");
  }

  /** Reads the files of a directory, before anything in it is judged. */
  enter(visit: Visit, children: readonly Visit[]): void {
    const directory = visit.full.replace(/\/?$/, "/");
    const scopes = this.#names.map((name, i) => {
      const outer = visit.parent && this.#scopes.get(visit.parent)![i];
      const syntax = syntaxOf(name);
      const rules = (syntax === "git" || !visit.parent) &&
        mayBeAmong(children, name) && read(directory + name, syntax);
      return rules ? { rules, start: directory.length, outer } : outer;
    });
    this.#scopes.set(visit, scopes);
  }

  /** A path that the caller gave is always taken. */
  judge({ parent, base, full }: Visit, isDirectory: boolean): Verdict {
    if (!parent) return "take";
    if (this.#dropsGit && base === ".git") return "ignore";
    const ask = (scope: Scope | undefined): Verdict => {
      for (; scope; scope = scope.outer) {
        const verdict = scope.rules.judge(full.slice(scope.start), isDirectory);
        if (verdict) return verdict;
      }
    };
    const verdicts = this.#scopes.get(parent)!.map(ask);
    return (["ignore", "enter"] as const).find((it) => verdicts.includes(it));
  }
}

function syntaxOf(name: string): Syntax {
  // Docker also reads Dockerfile.dockerignore, and Podman .containerignore.
  return /\.(docker|container)ignore$/.test(name) ? "docker" : "git";
}

/** Saves a failed lstat, which costs more than packing a file. A disk may ignore case. */
function mayBeAmong(children: readonly Visit[], name: string): boolean {
  const folded = name.toLowerCase();
  return /[^\w.-]/.test(name) ||
    children.some(({ base }) => base!.toLowerCase() === folded);
}

function read(path: string, syntax: Syntax): IgnoreRules | undefined {
  if (!find(path)) return undefined;
  if (fileType(find(path, stat)) !== "file") {
    throw cannot("read", path, "it is not a file, nor a symlink to one");
  }
  const bytes = readFile(path);
  // PowerShell's `>` writes UTF-16.
  const wide =
    { 0xfffe: "utf-16le", 0xfeff: "utf-16be" }[bytes[0] << 8 | bytes[1]];
  try {
    const text = wide ? new TextDecoder(wide).decode(bytes) : decodeText(bytes);
    if (text.includes("\0")) throw new Error("it has a NUL, so is not text");
    // CVS takes several patterns on a line.
    const lines = path.endsWith("/.cvsignore")
      ? text.replace(/^#.*|\s+/gm, "\n")
      : text;
    return new IgnoreRules(lines, syntax);
  } catch (cause) {
    throw cannot("read", path, messageOf(cause), { cause });
  }
}
