import { isPermitted } from "../io/runtime/host.ts";
import { usage } from "./parse/flags.ts";
import * as system from "../io/fs/system/calls.ts";

/**
 * Maps between the names and the ids in /etc/passwd or /etc/group. The maps are
 * empty if the file cannot be read.
 */
export class Accounts {
  readonly ids: Map<string, number> = new Map();
  readonly names: Map<number, string> = new Map();

  constructor(path: "/etc/passwd" | "/etc/group") {
    let text = "";
    try {
      if (isPermitted({ name: "read", path })) {
        text = new TextDecoder().decode(system.readFile(path));
      }
    } catch {
      // Windows has no such file, and then ids alone are used.
    }
    const rows = [...text.matchAll(/^([^#:\n]+):[^:\n]*:(\d+)/gm)];
    for (const [, name, id] of rows.reverse()) {
      this.ids.set(name, Number(id));
      this.names.set(Number(id), name);
    }
  }

  /** Reads the `NAME`, `ID` or `NAME:ID` of `--owner` and `--group`. */
  parse(
    text: string | undefined,
  ): { name: string; id?: number | undefined } | undefined {
    if (text === undefined) return undefined;
    const [, name, digits] = /^(?:([^:]*):)?\+?(\d+)$/.exec(text) ?? [];
    if (digits) {
      const id = Number(digits);
      return { id, name: name || (this.names.get(id) ?? "") };
    }
    if (!/^[^:]+$/.test(text)) {
      throw usage(`"${text}" is not a NAME, an ID or NAME:ID`);
    }
    return {
      name: text,
      id: this.ids.get(text) ?? (text === "root" ? 0 : undefined),
    };
  }
}
