import { parseArgs } from "node:util";
import { isAbsolute } from "@std/path";
import { type FlagName, FLAGS, isMode, type Mode } from "./flags.ts";
import { readList } from "./list_file.ts";

/** A name on the command line, with the options in force where it stands. */
export interface Operand {
  path: string;
  cwd: string;
  recursive: boolean;
}

/** What a command line asks for. */
export interface Command {
  mode: Mode | undefined;
  /** The last value of each flag that was given; `""` if it takes none. */
  flags: Partial<Record<FlagName, string>>;
  operands: Operand[];
  excludes: string[];
  /** Where all the `-C` flags lead. */
  directory: string;
  verbosity: number;
}

/** A mistake in the command line. */
export function usage(message: string): Error {
  return new Error(`${message}; see tartan --help`);
}

/** Each way to spell a long flag. As in GNU tar, a unique prefix is one. */
function spellings(): Map<string, FlagName> {
  const full = Object.entries(FLAGS).flatMap(([name, [, , , ...aliases]]) =>
    [name, ...aliases].map((each) => [each, name as FlagName] as const)
  );
  const known = new Map(full);
  for (const [spelling, name] of full) {
    for (let length = 4; length < spelling.length; length++) {
      const prefix = spelling.slice(0, length);
      const isUnique = full.every(([other, its]) =>
        its === name || !other.startsWith(prefix)
      );
      if (isUnique && !known.has(prefix)) known.set(prefix, name);
    }
  }
  return known;
}

/** Rewrites `xzf a.tgz` as `-x -z -f a.tgz`. */
function modernize([first, ...rest]: string[]): string[] {
  if (first === undefined) return [];
  if (first.startsWith("-")) return [first, ...rest];
  const flags = [...first].flatMap((letter) => {
    const takesValue = Object.values(FLAGS).some(([short, value]) =>
      short === letter && value
    );
    return [`-${letter}`, ...rest.splice(0, takesValue ? 1 : 0)];
  });
  return [...flags, ...rest];
}

/** The flags and names of a command line, in order. */
function* tokenize(args: string[]): Generator<[FlagName | undefined, string]> {
  const known = spellings();
  const options = Object.fromEntries([...known].map(([spelling, name]) => {
    const [short, value] = FLAGS[name];
    const type = value ? "string" as const : "boolean" as const;
    return [spelling, short && spelling === name ? { type, short } : { type }];
  }));
  const { tokens } = parseArgs({
    args: modernize(args),
    options,
    strict: false,
    tokens: true,
  });
  for (const token of tokens) {
    if (token.kind === "positional") yield [undefined, token.value];
    if (token.kind !== "option") continue;
    const name = known.get(token.name);
    if (!name) throw usage(`There is no option ${token.rawName}`);
    const [, value] = FLAGS[name];
    if (Boolean(value) !== (token.value !== undefined)) {
      throw usage(
        `${token.rawName} takes ${value ? `a ${value}` : "no value"}`,
      );
    }
    yield [name, token.value ?? ""];
  }
}

/** Flags that undo one another, so that the later one holds. */
const OPPOSITES: FlagName[][] = [
  ["same-owner", "no-same-owner"],
  ["preserve-permissions", "no-same-permissions"],
  ["recursion", "no-recursion"],
];

/** Understands a command line, and reads the list files that it names. */
export async function parseCommand(args: string[]): Promise<Command> {
  const tokens = [...tokenize(args)];
  const isNull = tokens.some(([name]) => name === "null");
  const command: Command = {
    mode: undefined,
    flags: {},
    operands: [],
    excludes: [],
    directory: ".",
    verbosity: 0,
  };
  const { flags, operands, excludes } = command;
  const add = (path: string): void => {
    const recursive = !("no-recursion" in flags);
    operands.push({ path, cwd: command.directory, recursive });
  };
  for (const [name, value] of tokens) {
    if (name === undefined) {
      add(value);
      continue;
    }
    for (const other of OPPOSITES.find((pair) => pair.includes(name)) ?? []) {
      delete flags[other];
    }
    flags[name] = value;
    if (name === "verbose") command.verbosity++;
    else if (name === "directory") {
      command.directory = isAbsolute(value) || command.directory === "."
        ? value
        : `${command.directory}/${value}`;
    } else if (name === "files-from") {
      (await readList(value, isNull)).forEach(add);
    } else if (name === "exclude") excludes.push(value);
    else if (name === "exclude-from") {
      for (const pattern of await readList(value, false)) {
        excludes.push(pattern.trimEnd());
      }
    }
  }
  let modes = Object.keys(flags).filter(isMode);
  // Both are ways of listing, so -t may go with them.
  if ("inspect" in flags || "detect" in flags) {
    modes = modes.filter((mode) => mode !== "list");
  }
  if (modes.length > 1) {
    throw usage(`--${modes[0]} and --${modes[1]} are two modes; give one`);
  }
  return { ...command, mode: modes[0] };
}
