import { type Flag, FLAGS, SECTIONS } from "./flags.ts";

const INDENT = 31;
const WIDTH = 80;

/** The text of `--help`. */
export function help(): string {
  return [
    "Usage: tartan MODE [OPTION]... [NAME]...",
    `  tartan -czf site.tgz dist    pack dist, with gzip
  tartan -tvf site.tgz         list it
  tartan -xf site.tgz -C out   extract it into out`,
    ...Object.entries(SECTIONS).map(([title, flags]) => section(title, flags)),
    `Accepted and ignored\n${ignored()}`,
    "Flags are also read from TAR_OPTIONS.\nThe exit status is 0 for success, 1 for differences and 2 for failure.",
  ].join("\n\n");
}

function section(title: string, flags: Record<string, Flag>): string {
  const lines = Object.entries(flags).flatMap(([name, flag]) => {
    const [spelling, text] = [spellingOf(name, flag), flag[2]];
    return spelling.length < INDENT - 1
      ? spelling.padEnd(INDENT) + text
      : [spelling, " ".repeat(INDENT) + text];
  });
  return [title, ...lines].join("\n");
}

/**
 * Formats a flag's names and its value placeholder, such as `-f, --file FILE`.
 */
function spellingOf(name: string, [short, value, , ...aliases]: Flag): string {
  const names = [name, ...aliases].map((each) => `--${each}`).join(", ");
  // An optional value must be joined to its flag by "=".
  const suffix = value.startsWith("[") ? `[=${value.slice(1)}` : ` ${value}`;
  return `  ${short ? `-${short},` : "   "} ${names}${suffix}`.trimEnd();
}

/** Lists the ignored flags, wrapped at `WIDTH` columns. */
function ignored(): string {
  const lines = [" "];
  for (const [name, [short, , text]] of Object.entries(FLAGS)) {
    if (text) continue;
    const word = ` ${short && `-${short}|`}--${name}`;
    if (lines.at(-1)!.length + word.length > WIDTH) lines.push(" ");
    lines[lines.length - 1] += word;
  }
  return lines.join("\n");
}
