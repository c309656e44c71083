/** A flag: its letter, the name of its value, what it does, and other names. */
type Flag = readonly [
  short: string,
  value: string,
  help: string,
  ...aliases: string[],
];

// deno-fmt-ignore
const MODES = {
  "create":  ["c", "", "make an archive"],
  "extract": ["x", "", "extract members", "get"],
  "list":    ["t", "", "list members"],
  "append":  ["r", "", "add files to an uncompressed archive"],
  "update":  ["u", "", "add only what is newer than its copy"],
  "diff":    ["d", "", "compare members with the disk", "compare"],
  "delete":  ["",  "", "remove members from an uncompressed archive"],
  "detect":  ["",  "", "name the format and the compression"],
  "inspect": ["",  "", "print each raw header, field by field"],
} as const;

// deno-fmt-ignore
const ARCHIVE = {
  "file":          ["f", "FILE", "a path, a URL to read, or - (the default)"],
  "gzip":          ["z", "",     "write gzip; reading detects compression", "gunzip"],
  "bzip2":         ["j", "",     "write bzip2, with the system's program"],
  "xz":            ["J", "",     "write xz, with the system's program"],
  "zstd":          ["",  "",     "write zstd"],
  "auto-compress": ["a", "",     "choose the compression by the suffix"],
  "use-compress-program": ["I", "CMD", "filter through CMD, or CMD -d to read"],
  "format":        ["H", "NAME", "write v7, ustar, gnu or pax"],
  "ignore-zeros":  ["i", "",     "read on through concatenated archives"],
  "fsync":         ["",  "",     "wait until what is written is on the disk"],
} as const;

// deno-fmt-ignore
const NAMES = {
  "directory":      ["C", "DIR",     "take the names that follow from DIR"],
  "files-from":     ["T", "FILE",    "read names from FILE, one a line"],
  "null":           ["",  "",        "names in -T files end with NUL"],
  "exclude":        ["",  "PATTERN", "leave out what matches"],
  "exclude-from":   ["X", "FILE",    "read such patterns from FILE"],
  "wildcards":      ["",  "",        "member names are patterns"],
  "no-recursion":   ["",  "",        "take a directory without its content"],
  "recursion":      ["",  "",        "take it with its content again"],
  "absolute-names": ["P", "",        "keep a leading / or ../ (unsafe with -x)"],
} as const;

// deno-fmt-ignore
const EXTRACTING = {
  "strip-components":     ["",  "N", "drop N leading parts of each name"],
  "to-stdout":            ["O", "",  "print contents instead"],
  "keep-old-files":       ["k", "",  "fail on files that exist"],
  "skip-old-files":       ["",  "",  "pass over files that exist"],
  "touch":                ["m", "",  "do not restore times"],
  "preserve-permissions": ["p", "",  "ignore the umask (default for root)", "same-permissions"],
  "no-same-permissions":  ["",  "",  "apply the umask"],
  "same-owner":           ["",  "",  "restore owners (default for root)"],
  "no-same-owner":        ["o", "",  "own the files yourself"],
} as const;

// deno-fmt-ignore
const CREATING = {
  "dereference":  ["h", "",          "store what symlinks lead to"],
  "sparse":       ["S", "",          "store holes as holes"],
  "owner":        ["",  "NAME[:ID]", "store this owner"],
  "group":        ["",  "NAME[:ID]", "store this group"],
  "mtime":        ["",  "DATE",      "store this time: a date, @seconds or ./file"],
  "sort":         ["",  "ORDER",     "accepted; the order is always by name"],
  "reproducible": ["",  "",          "fix owners, modes and times (SOURCE_DATE_EPOCH)"],
} as const;

// deno-fmt-ignore
const OUTPUT = {
  "verbose":       ["v", "", "name each entry; with -t, or twice, in detail"],
  "json":          ["",  "", "print each entry as a line of JSON"],
  "numeric-owner": ["",  "", "use ids, never the names of owners"],
  "totals":        ["",  "", "print the archive's size at the end"],
  "help":          ["",  "", "print this"],
  "version":       ["",  "", "print the version"],
} as const;

/** Every flag, by its long name. Parsing and `--help` both run off this. */
export const FLAGS: Record<FlagName, Flag> = {
  ...MODES,
  ...ARCHIVE,
  ...NAMES,
  ...EXTRACTING,
  ...CREATING,
  ...OUTPUT,
};

export type Mode = keyof typeof MODES;
export type FlagName =
  | Mode
  | keyof typeof ARCHIVE
  | keyof typeof NAMES
  | keyof typeof EXTRACTING
  | keyof typeof CREATING
  | keyof typeof OUTPUT;

export function isMode(name: string): name is Mode {
  return name in MODES;
}

function section(title: string, flags: Record<string, Flag>): string {
  const lines = Object.entries(flags).map(([name, [short, value, help]]) => {
    const spelling = `  ${short ? `-${short},` : "   "} --${name} ${value}`
      .trimEnd();
    const gap = spelling.length < 30 ? "" : `\n${" ".repeat(31)}`;
    return (gap ? spelling + gap : spelling.padEnd(31)) + help;
  });
  return [title, ...lines].join("\n");
}

/** The text of `--help`. */
export function help(): string {
  return [
    "Usage: tartan MODE [OPTION]... [NAME]...",
    `  tartan -czf site.tgz dist    pack dist, with gzip
  tartan -tvf site.tgz         list it
  tartan -xf site.tgz -C out   extract it into out`,
    section("Modes", MODES),
    section("The archive", ARCHIVE),
    section("Choosing names", NAMES),
    section("Extracting", EXTRACTING),
    section("Creating", CREATING),
    section("Output", OUTPUT),
    "The exit status is 0 for success, 1 for differences and 2 for failure.",
  ].join("\n\n");
}
