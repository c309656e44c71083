import { COMMON_FLAGS, type FlagName, FLAGS, REFUSED, usage } from "./flags.ts";

/**
 * A flag and its value. For an operand, `name` is `undefined` and `value` is
 * the operand. `letter` is set if the flag was given in its short form.
 */
export interface Token {
  name: FlagName | undefined;
  value: string;
  letter?: string;
}

const NAMES = Object.keys(FLAGS) as FlagName[];

/** The flags and names of a command line, in order. */
export function tokenize(args: readonly string[]): Token[] {
  const rest = modernize(args).reverse();
  const tokens: Token[] = [];
  let isPastFlags = false;
  while (rest.length > 0) {
    const arg = rest.pop()!;
    if (isPastFlags || arg === "-" || arg[0] !== "-") {
      tokens.push({ name: undefined, value: arg });
    } else if (arg === "--") isPastFlags = true;
    else if (arg[1] === "-") tokens.push(longFlag(arg, rest));
    else tokens.push(...shortFlags(arg, rest));
  }
  return tokens;
}

/** The flags in `TAR_OPTIONS`, which are quoted as for a shell. */
export function tokenizeVariable(text: string): Token[] {
  const part = /\\(.)|'([^']*)'|"((?:\\.|[^"\\])*)"|[^\s\\'"]/gs;
  const word = new RegExp(`(?:${part.source})+`, "gs");
  if (text.replace(word, "").trim()) {
    throw new Error("Cannot read TAR_OPTIONS: a quote is not closed");
  }
  const words = (text.match(word) ?? []).map((each) =>
    each.replace(
      part,
      (plain, escaped?: string, single?: string, double?: string) =>
        escaped ?? single ?? double?.replace(/\\([\\"])/g, "$1") ?? plain,
    )
  );
  try {
    const tokens = words[0]?.[0] === "-" ? tokenize(words) : [];
    const stray = tokens.length === 0
      ? words[0]
      : tokens.find(({ name }) => !name)?.value;
    if (stray === undefined) return tokens;
    throw new Error(`"${stray}" is not an option`);
  } catch (error) {
    throw new Error(`Cannot read TAR_OPTIONS: ${(error as Error).message}`);
  }
}

/** Rewrites the old style `xzf a.tgz` as `-x -z -f a.tgz`. */
function modernize(args: readonly string[]): string[] {
  const [first = "-", ...rest] = args;
  if (first.startsWith("-")) return [...args];
  const flags = [...first].flatMap((letter) => {
    const [, value] = FLAGS[byLetter(letter)];
    return [`-${letter}`, ...rest.splice(0, value ? 1 : 0)];
  });
  return [...flags, ...rest];
}

/**
 * Parses a group of short flags, such as `-xzf`. `rest` holds the remaining
 * arguments in reverse order, so that `pop` returns the next argument.
 */
function shortFlags(arg: string, rest: string[]): Token[] {
  const tokens: Token[] = [];
  for (let i = 1; i < arg.length; i++) {
    const letter = arg[i];
    const name = byLetter(letter);
    const [, takes] = FLAGS[name];
    const value = takes && (arg.slice(i + 1) || rest.pop());
    if (value === undefined) throw usage(`-${letter} takes a ${takes}`);
    tokens.push({ name, value, letter });
    if (takes) break;
  }
  return tokens;
}

function longFlag(arg: string, rest: string[]): Token {
  const [typed, attached] = arg.split(/=(.*)/s);
  const name = bySpelling(typed);
  const [, takes] = FLAGS[name];
  if (!takes && attached !== undefined) throw usage(`${typed} takes no value`);
  const value = attached ?? (takes && takes[0] !== "[" ? rest.pop() : "");
  if (value === undefined) throw usage(`${typed} takes a ${takes}`);
  return { name, value };
}

function byLetter(letter: string): FlagName {
  const name = NAMES.find((each) => FLAGS[each][0] === letter);
  if (name) return name;
  throw unknown(`-${letter}`);
}

/** Finds a long flag by its name, an alias, or a prefix of either. */
function bySpelling(typed: string): FlagName {
  const prefix = typed.slice(2);
  if (Object.hasOwn(FLAGS, prefix)) return prefix as FlagName;
  const having = (test: (spelling: string) => boolean): FlagName[] =>
    NAMES.filter((name) => [name, ...FLAGS[name].slice(3)].some(test));
  const [alias] = having((each) => each === prefix);
  if (alias) return alias;
  // Scripts abbreviate --use-compress-program as `--use`, which is unambiguous
  // in GNU tar. So our own --use-index matches only from `--use-i` on.
  const found = having((each) =>
    each.startsWith(prefix) && (each !== "use-index" || prefix.length > 4)
  );
  if (found.length === 0) throw unknown(typed);
  // If a prefix such as `--verb` matches a rare flag and a common flag, the common flag
  // wins.
  const common = found.filter((name) =>
    name in COMMON_FLAGS && prefix.length >= 4
  );
  const best = common.length > 0 ? common : found;
  if (best.length === 1) return best[0];
  const choices = found.map((name) => `--${name}`).join(" or ");
  throw usage(`${typed} could be ${choices}`);
}

function unknown(typed: string): Error {
  for (const [purpose, flags] of Object.entries(REFUSED)) {
    if (!flags.split(" ").some((flag) => flag.startsWith(typed))) continue;
    return new Error(`${typed} is for ${purpose}, which tartan does not do`);
  }
  return usage(`There is no option ${typed}`);
}
