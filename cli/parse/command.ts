import { IS_WINDOWS } from "../../io/runtime/host.ts";
import type { PatternRules } from "../../io/select/pattern.ts";
import { BLOCK_SIZE } from "../../schema/mod.ts";
import { variable } from "../host.ts";
import { type FlagName, isMode, type Mode, usage } from "./flags.ts";
import { type Token, tokenize, tokenizeVariable } from "./tokens.ts";

/** A name on the command line, with the options that apply at its position. */
export interface Operand {
  path: string;
  cwd: string;
  recursive: boolean;
  rules: PatternRules;
  /** Whether spaces at its end are known to be part of the name. */
  isExact?: boolean;
}

/** A parsed command line. */
export interface Command {
  mode: Mode | undefined;
  /**
   * The last value of each flag that was given. It is `""` for a flag without a
   * value.
   */
  flags: Partial<Record<FlagName, string>>;
  /** All the values of each flag, in order. */
  values: Partial<Record<FlagName, string[]>>;
  operands: Operand[];
  /**
   * The exclude patterns, grouped by the matching rules (such as `--anchored`)
   * that were in effect where each pattern appeared on the command line.
   */
  exclusions: Map<PatternRules, string[]>;
  /** The directory after all the `-C` flags. */
  directory: string;
  /** Whether a `-C` comes after the last name. */
  hasIdleDirectory: boolean;
}

/** Pairs of opposite flags. If both are given, the later flag wins. */
const OPPOSITES: FlagName[][] = [
  ["same-owner", "no-same-owner"],
  ["preserve-permissions", "no-same-permissions"],
  ["recursion", "no-recursion"],
  ["null", "no-null"],
  ["ignore-zeros", "no-ignore-zeros"],
  ["unquote", "no-unquote"],
  ["auto-compress", "no-auto-compress"],
  ["overwrite-dir", "no-overwrite-dir"],
  ["xattrs", "no-xattrs"],
  ["acls", "no-acls"],
];

/**
 * Flags that imply another flag. Each maps to the implied flag and its value.
 */
const IMPLIED: Partial<Record<FlagName, [FlagName, string]>> = {
  "posix": ["format", "pax"],
  "old-archive": ["format", "v7"],
  "xattrs-include": ["xattrs", ""],
  "xattrs-exclude": ["xattrs", ""],
};

/**
 * The flags that require the PAX format, because their data goes in PAX
 * records.
 */
export const NEED_PAX: FlagName[] = [
  "pax-option",
  "xattrs",
  "acls",
  "xattrs-include",
  "xattrs-exclude",
];

/** The flags that say how later patterns match. Each has a `--no-` form. */
const RULES: Partial<Record<string, keyof PatternRules>> = {
  "anchored": "anchored",
  "ignore-case": "ignoreCase",
  "wildcards": "wildcards",
  "wildcards-match-slash": "wildcardsMatchSlash",
};

const EXCLUDED_SETS: Partial<Record<FlagName, string>> = {
  "exclude-vcs":
    ".git .gitattributes .gitignore .gitmodules .hg .hgignore .hgtags .svn .bzr .bzrignore .bzrtags _darcs CVS .cvsignore RCS SCCS {arch} .arch-ids =RELEASE-ID =meta-update =update",
  "exclude-backups": "*~ .#* #*#",
};

/** Parses a command line, and reads the list files given with `-T` and `-X`. */
export async function parseCommand(args: readonly string[]): Promise<Command> {
  const [preset, typed] = [
    tokenizeVariable(variable("TAR_OPTIONS") ?? ""),
    tokenize(args),
  ];
  // A flag that needs PAX overrides a format that comes from `TAR_OPTIONS`.
  const needsPax = typed.some(({ name }) => NEED_PAX.includes(name!));
  const isOverruled = ({ name }: Token): boolean =>
    needsPax && (name === "format" || name === "old-archive");
  const tokens = [...preset.filter((token) => !isOverruled(token)), ...typed];
  const parser = new Parser(tokens);
  for (const token of tokens) {
    const reading = parser.take(token);
    if (reading) await reading;
  }
  const { command } = parser;
  let modes = Object.keys(command.flags).filter(isMode);
  // --detect and --inspect are kinds of listing, so they may be combined with -t.
  if (modes.includes("inspect") || modes.includes("detect")) {
    modes = modes.filter((mode) => mode !== "list");
  }
  if (modes.length > 1) {
    throw usage(`--${modes[0]} and --${modes[1]} are two modes; give one`);
  }
  const { flags } = command;
  if ("force-local" in flags && flags.file) {
    flags.file = asLocalPath(flags.file);
  }
  return { ...command, mode: modes[0] };
}

/**
 * Rewrites a path such as `a://b` as `a:/b`, so that the library does not treat
 * it as a URL. Both spellings name the same file.
 */
export function asLocalPath(path: string): string {
  return path.replace(/^(\s*[a-z][a-z\d+.-]+:)\/+/i, "$1/");
}

/**
 * Processes tokens from left to right, since many flags apply only to the names
 * after them.
 */
class Parser {
  readonly command: Command = {
    mode: undefined,
    flags: {},
    values: {},
    operands: [],
    exclusions: new Map(),
    directory: ".",
    hasIdleDirectory: false,
  };
  readonly #tokens: Token[];
  #rules: PatternRules = {};

  constructor(tokens: Token[]) {
    this.#tokens = tokens;
  }

  take({ name, value, letter }: Token): Promise<void> | void {
    if (!name || name === "add-file") return this.#addName(value);
    if (letter === "o" && this.#has("create")) name = "old-archive";
    this.#set(name, value);
    if (IMPLIED[name]) this.#set(...IMPLIED[name]!);
    const rule = RULES[name.replace(/^no-/, "")];
    const set = EXCLUDED_SETS[name];
    if (rule) this.#rules = { ...this.#rules, [rule]: !name.startsWith("no-") };
    else if (set) this.command.exclusions.set({}, set.split(" "));
    else if (name === "exclude") this.#exclude(value);
    else if (name === "directory") this.#changeDirectory(value);
    else if (name === "files-from" || name === "exclude-from") {
      return this.#readList(name, value);
    }
  }

  #has(flag: FlagName): boolean {
    return this.#tokens.some(({ name }) => name === flag);
  }

  #set(name: FlagName, value: string): void {
    const { flags, values } = this.command;
    for (const other of OPPOSITES.find((pair) => pair.includes(name)) ?? []) {
      delete flags[other];
    }
    flags[name] = value;
    values[name] ??= [];
    values[name].push(value);
  }

  #addName(path: string): void {
    const { flags, operands, directory } = this.command;
    this.command.hasIdleDirectory = false;
    operands.push({
      path: "unquote" in flags ? unquote(path) : path,
      cwd: directory,
      recursive: !("no-recursion" in flags),
      rules: this.#rules,
    });
  }

  #exclude(pattern: string): void {
    const { exclusions } = this.command;
    if (!exclusions.has(this.#rules)) exclusions.set(this.#rules, []);
    exclusions.get(this.#rules)!.push(pattern);
  }

  #changeDirectory(path: string): void {
    const { directory, operands } = this.command;
    this.command.hasIdleDirectory = operands.length > 0;
    const isAbsolute = (IS_WINDOWS ? /^([/\\]|[a-z]:)/i : /^\//).test(path);
    this.command.directory = isAbsolute || directory === "."
      ? asLocalPath(path)
      : `${directory}/${path}`;
  }

  async #readList(flag: FlagName, path: string): Promise<void> {
    const { readList } = await import("./list_file.ts");
    if (flag === "exclude-from") {
      for (const line of await readList(path, "lines")) {
        this.#exclude(line.trimEnd());
      }
      return;
    }
    // People often put --null after -T by mistake, so --null applies wherever
    // it is on the command line.
    const separator = "no-null" in this.command.flags
      ? "lines"
      : this.#has("null")
      ? "nul"
      : "either";
    for (const line of await readList(path, separator)) this.#addName(line);
  }
}

/**
 * Decodes the backslash escapes that `-t` prints, such as `\n` and `\303\251`.
 */
function unquote(name: string): string {
  return name.replace(
    /(?:\\[0-7]{1,3})+|\\([abfnrtv\\])/g,
    (run, letter?: string) =>
      letter
        ? "\x07\b\f\n\r\t\v\\"["abfnrtv\\".indexOf(letter)]
        : new TextDecoder().decode(
          Uint8Array.from(run.split("\\").slice(1), (each) =>
            parseInt(each, 8)),
        ),
  );
}

/**
 * Parses a flag's value as an integer of at least `least`. Returns `undefined`
 * if the flag was not given.
 */
export function countOf(
  { flags }: Command,
  name: FlagName,
  least = 0,
): number | undefined {
  const text = flags[name];
  if (text === undefined) return undefined;
  if (/^\d+$/.test(text) && Number(text) >= least) return Number(text);
  const wanted = least > 0 ? `a number from ${least} up` : "a number";
  throw usage(`--${name} takes ${wanted}, not "${text}"`);
}

/** The size of a record, in bytes, if a flag states one. */
export function recordSize(command: Command): number | undefined {
  const text = command.flags["record-size"];
  if (text === undefined) {
    const blocks = countOf(command, "blocking-factor", 1);
    return blocks && blocks * BLOCK_SIZE;
  }
  const [, digits, unit] = /^(\d+)([KM]?)$/.exec(text.toUpperCase()) ?? [];
  const size = Number(digits) * 1024 ** ["", "K", "M"].indexOf(unit);
  if (size > 0 && size % BLOCK_SIZE === 0) return size;
  throw usage(`--record-size takes a multiple of 512, not "${text}"`);
}
