/**
 * A flag: its letter, the name of its value, what it does, and other names. A
 * value in brackets is optional. A flag with no text is only named by `--help`,
 * since it means what it does in GNU tar.
 */
export type Flag = readonly [
  short: string,
  value: string,
  help: string,
  ...aliases: string[],
];

// deno-fmt-ignore
const MODES = {
  "create":      ["c", "", "make an archive"],
  "extract":     ["x", "", "extract members", "get"],
  "list":        ["t", "", "list members"],
  "append":      ["r", "", "add files to an uncompressed archive"],
  "update":      ["u", "", "add only what is newer than its copy"],
  "diff":        ["d", "", "compare members with the disk", "compare"],
  "delete":      ["",  "", "remove members from an uncompressed archive"],
  "detect":      ["",  "", "name the format and the compression"],
  "inspect":     ["",  "", "print each raw header, field by field"],
  "concatenate": ["A", "", "", "catenate"],
} as const;

// deno-fmt-ignore
const ARCHIVE = {
  "file":                 ["f", "FILE",   "a path, a URL to read, or - (the default)"],
  "gzip":                 ["z", "",       "write gzip; reading detects compression", "gunzip", "ungzip"],
  "bzip2":                ["j", "",       "write bzip2, with the system's program"],
  "xz":                   ["J", "",       "write xz, with the system's program"],
  "zstd":                 ["",  "",       "write zstd"],
  "auto-compress":        ["a", "",       "choose the compression by the suffix"],
  "use-compress-program": ["I", "CMD",    "filter through CMD, or CMD -d to read"],
  "format":               ["H", "NAME",   "write v7, ustar, gnu or pax"],
  "ignore-zeros":         ["i", "",       "read on through concatenated archives"],
  "fsync":                ["",  "",       "wait until what is written is on the disk"],
  "make-index":           ["",  "FILE",   "save an index of the archive"],
  "use-index":            ["",  "FILE",   "by that index, read only what is needed"],
  "lzip":                 ["",  "",       ""],
  "lzma":                 ["",  "",       ""],
  "lzop":                 ["",  "",       ""],
  "compress":             ["Z", "",       "", "uncompress"],
  "no-auto-compress":     ["",  "",       ""],
  "posix":                ["",  "",       ""],
  "old-archive":          ["",  "",       "", "portability"],
  "pax-option":           ["",  "LIST",   ""],
  "blocking-factor":      ["b", "BLOCKS", ""],
  "record-size":          ["",  "BYTES",  ""],
  "read-full-records":    ["B", "",       ""],
  "force-local":          ["",  "",       ""],
  "seek":                 ["n", "",       ""],
} as const;

// deno-fmt-ignore
const NAMES = {
  "directory":                ["C", "DIR",     "take the names that follow from DIR"],
  "files-from":               ["T", "FILE",    "read names from FILE, one a line"],
  "null":                     ["",  "",        "names in -T files end with NUL"],
  "exclude":                  ["",  "PATTERN", "leave out what matches"],
  "exclude-from":             ["X", "FILE",    "read such patterns from FILE"],
  "exclude-vcs-ignores":      ["",  "",        "leave out what .gitignore and its kin name"],
  "exclude-ignore":           ["",  "FILE",    "obey FILE in each directory, by git's rules", "exclude-ignore-recursive"],
  "wildcards":                ["",  "",        "member names are patterns"],
  "no-recursion":             ["",  "",        "take a directory without its content"],
  "recursion":                ["",  "",        "take it with its content again"],
  "absolute-names":           ["P", "",        "keep a leading / or ../ (unsafe with -x)"],
  "transform":                ["",  "s/A/B/",  "rename, as sed would", "xform"],
  "add-file":                 ["",  "NAME",    ""],
  "no-null":                  ["",  "",        ""],
  "verbatim-files-from":      ["",  "",        ""],
  "unquote":                  ["",  "",        ""],
  "no-unquote":               ["",  "",        ""],
  "exclude-vcs":              ["",  "",        ""],
  "exclude-backups":          ["",  "",        ""],
  "exclude-caches":           ["",  "",        ""],
  "exclude-caches-under":     ["",  "",        ""],
  "exclude-caches-all":       ["",  "",        ""],
  "exclude-tag":              ["",  "FILE",    ""],
  "exclude-tag-under":        ["",  "FILE",    ""],
  "exclude-tag-all":          ["",  "FILE",    ""],
  "anchored":                 ["",  "",        ""],
  "no-anchored":              ["",  "",        ""],
  "ignore-case":              ["",  "",        ""],
  "no-ignore-case":           ["",  "",        ""],
  "no-wildcards":             ["",  "",        ""],
  "wildcards-match-slash":    ["",  "",        ""],
  "no-wildcards-match-slash": ["",  "",        ""],
  "newer":                    ["N", "DATE",    "", "after-date"],
  "newer-mtime":              ["",  "DATE",    ""],
  "occurrence":               ["",  "[N]",     ""],
} as const;

// deno-fmt-ignore
const EXTRACTING = {
  "strip-components":           ["",  "N",     "drop N leading parts of each name"],
  "to-stdout":                  ["O", "",      "print contents instead"],
  "keep-old-files":             ["k", "",      "fail on files that exist"],
  "skip-old-files":             ["",  "",      "pass over files that exist"],
  "touch":                      ["m", "",      "do not restore times"],
  "preserve-permissions":       ["p", "",      "ignore the umask (default for root)", "same-permissions"],
  "no-same-permissions":        ["",  "",      "apply the umask"],
  "same-owner":                 ["",  "",      "restore owners (default for root)"],
  "no-same-owner":              ["o", "",      "own the files yourself"],
  "one-top-level":              ["",  "[DIR]", ""],
  "keep-newer-files":           ["",  "",      ""],
  "keep-directory-symlink":     ["",  "",      ""],
  "overwrite":                  ["",  "",      ""],
  "overwrite-dir":              ["",  "",      ""],
  "no-overwrite-dir":           ["",  "",      ""],
  "unlink-first":               ["U", "",      ""],
  "delay-directory-restore":    ["",  "",      ""],
  "no-delay-directory-restore": ["",  "",      ""],
} as const;

// deno-fmt-ignore
const CREATING = {
  "dereference":        ["h", "",          "store what symlinks lead to"],
  "sparse":             ["S", "",          "store holes as holes"],
  "owner":              ["",  "NAME[:ID]", "store this owner"],
  "group":              ["",  "NAME[:ID]", "store this group"],
  "mtime":              ["",  "DATE",      "store this time: a date, @seconds or ./file"],
  "sort":               ["",  "ORDER",     "accepted; the order is always by name"],
  "reproducible":       ["",  "",          "fix owners, modes and times (SOURCE_DATE_EPOCH)"],
  "xattrs":             ["",  "",          "store extended attributes; with -x, set them"],
  "acls":               ["",  "",          "store ACLs; with -x, set them"],
  "mode":               ["",  "CHANGES",   ""],
  "clamp-mtime":        ["",  "",          ""],
  "hard-dereference":   ["",  "",          ""],
  "one-file-system":    ["",  "",          ""],
  "ignore-failed-read": ["",  "",          ""],
  "remove-files":       ["",  "",          ""],
  "xattrs-include":     ["",  "PATTERN",   ""],
  "xattrs-exclude":     ["",  "PATTERN",   ""],
  "no-xattrs":          ["",  "",          ""],
  "no-acls":            ["",  "",          ""],
  "no-selinux":         ["",  "",          ""],
} as const;

// deno-fmt-ignore
const OUTPUT = {
  "verbose":                ["v", "",        "name each entry; with -t, or twice, in detail"],
  "json":                   ["",  "",        "print each entry as a line of JSON"],
  "numeric-owner":          ["",  "",        "use ids, never the names of owners"],
  "totals":                 ["",  "",        "print the archive's size at the end"],
  "help":                   ["?", "",        "print this", "usage"],
  "version":                ["",  "",        "print the version"],
  "show-transformed-names": ["",  "",        "", "show-stored-names"],
  "full-time":              ["",  "",        ""],
  "utc":                    ["",  "",        ""],
  "warning":                ["",  "KEYWORD", ""],
  "checkpoint":             ["",  "[N]",     ""],
  "checkpoint-action":      ["",  "ACTION",  ""],
} as const;

/** The flags under each heading of `--help`. */
export const SECTIONS: Record<string, Record<string, Flag>> = {
  "Modes": MODES,
  "The archive": ARCHIVE,
  "Choosing names": NAMES,
  "Extracting": EXTRACTING,
  "Creating": CREATING,
  "Output": OUTPUT,
};

/** Every flag, by its long name. Parsing and `--help` both run off this. */
export const FLAGS: Record<FlagName, Flag> = Object.assign(
  {},
  ...Object.values(SECTIONS),
);

/** Flags of GNU tar for what Tartan will never do. */
// deno-fmt-ignore
export const REFUSED: Record<string, string> = {
  "tapes":
    "-M --multi-volume -L --tape-length -F --info-script --new-volume-script --volno-file -V --label --test-label",
  "remote shells":
    "--rsh-command --rmt-command",
  "incremental dumps":
    "-g --listed-incremental -G --incremental --level --check-device --no-check-device",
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

/** A mistake in the command line. */
export function usage(message: string): Error {
  return new Error(`${message}; see tartan --help`);
}
