/**
 * The definition of a flag: its short letter, the placeholder for its value,
 * its help text, and its aliases. A placeholder in brackets means that the
 * value is optional. A flag with no help text is accepted and ignored.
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
  "concatenate": ["A", "", "append other archives to an uncompressed one", "catenate"],
} as const;

// deno-fmt-ignore
const ARCHIVE = {
  "file":                 ["f", "FILE", "a path, a URL to read, or - (the default)"],
  "gzip":                 ["z", "",     "write gzip; reading detects compression", "gunzip", "ungzip"],
  "bzip2":                ["j", "",     "write bzip2, with the system's program"],
  "xz":                   ["J", "",     "write xz, with the system's program"],
  "zstd":                 ["",  "",     "write zstd"],
  "auto-compress":        ["a", "",     "choose the compression by the suffix"],
  "use-compress-program": ["I", "CMD",  "filter through CMD, or CMD -d to read"],
  "format":               ["H", "NAME", "write v7, ustar, gnu or pax"],
  "ignore-zeros":         ["i", "",     "read on through concatenated archives"],
  "allow-missing-end":    ["",  "",     "accept an archive without its end marker"],
  "fsync":                ["",  "",     "wait until what is written is on the disk"],
  "make-index":           ["",  "FILE", "save an index of the archive"],
  "use-index":            ["",  "FILE", "by that index, read only what is needed"],
} as const;

// deno-fmt-ignore
const MORE_ARCHIVE = {
  "lzip":             ["",  "",       "write lzip, with the system's program"],
  "lzma":             ["",  "",       "write .lzma, with the system's xz"],
  "lzop":             ["",  "",       "write lzop, with the system's program"],
  "compress":         ["Z", "",       "write .Z, with the system's program", "uncompress"],
  "no-auto-compress": ["",  "",       "undo -a"],
  "posix":            ["",  "",       "the same as --format=pax"],
  "old-archive":      ["",  "",       "the same as --format=v7", "portability"],
  "pax-option":       ["",  "LIST",   "add or delete PAX records"],
  "blocking-factor":  ["b", "BLOCKS", "pad to records of BLOCKS x 512 bytes"],
  "record-size":      ["",  "BYTES",  "pad to records of this size"],
  "force-local":      ["",  "",       "take the name after -f as a path, never a URL"],
  "no-ignore-zeros":  ["",  "",       "stop at the first end marker"],
} as const;

// deno-fmt-ignore
const NAMES = {
  "directory":           ["C", "DIR",     "take the names that follow from DIR"],
  "files-from":          ["T", "FILE",    "read names from FILE, one a line"],
  "null":                ["",  "",        "names in -T files end with NUL"],
  "exclude":             ["",  "PATTERN", "leave out what matches"],
  "exclude-from":        ["X", "FILE",    "read such patterns from FILE"],
  "exclude-vcs-ignores": ["",  "",        "obey .gitignore and similar ignore files"],
  "exclude-ignore":      ["",  "FILE",    "obey FILE in each directory, by git's rules", "exclude-ignore-recursive"],
  "wildcards":           ["",  "",        "member names are patterns"],
  "no-recursion":        ["",  "",        "take a directory without its content"],
  "recursion":           ["",  "",        "take it with its content again"],
  "absolute-names":      ["P", "",        "keep a leading / or ../ (unsafe with -x)"],
  "transform":           ["",  "s/A/B/",  "rename, as sed would", "xform"],
} as const;

// deno-fmt-ignore
const MORE_NAMES = {
  "add-file":                 ["",  "NAME", "take NAME, even if it starts with a dash"],
  "no-null":                  ["",  "",     "names in -T files end with a line break"],
  "unquote":                  ["",  "",     "undo backslash escapes in names"],
  "no-unquote":               ["",  "",     "take names as they are (the default)"],
  "exclude-vcs":              ["",  "",     "leave out .git and other version control files"],
  "exclude-backups":          ["",  "",     "leave out editors' backup and lock files"],
  "exclude-caches":           ["",  "",     "of a cache directory, keep only CACHEDIR.TAG"],
  "exclude-caches-under":     ["",  "",     "leave out what a cache directory holds"],
  "exclude-caches-all":       ["",  "",     "leave out cache directories"],
  "exclude-tag":              ["",  "FILE", "of a directory that has FILE, keep only FILE"],
  "exclude-tag-under":        ["",  "FILE", "leave out what such a directory holds"],
  "exclude-tag-all":          ["",  "FILE", "leave out such directories"],
  "anchored":                 ["",  "",     "patterns match from the start of a name"],
  "no-anchored":              ["",  "",     "patterns match after any slash"],
  "ignore-case":              ["",  "",     "patterns ignore case"],
  "no-ignore-case":           ["",  "",     "patterns respect case (the default)"],
  "no-wildcards":             ["",  "",     "patterns are plain names"],
  "wildcards-match-slash":    ["",  "",     "* and ? match a slash (the default)"],
  "no-wildcards-match-slash": ["",  "",     "* and ? match no slash"],
  "newer":                    ["N", "DATE", "take only files changed since DATE", "after-date"],
  "newer-mtime":              ["",  "DATE", "the same, by modification time alone"],
  "occurrence":               ["",  "[N]",  "take only the Nth member of each name"],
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
const MORE_EXTRACTING = {
  "one-top-level":          ["",  "[DIR]", "extract below DIR, or below the archive's name"],
  "keep-newer-files":       ["",  "",      "replace only files that are older"],
  "keep-directory-symlink": ["",  "",      "keep a symlink that leads to a directory"],
  "overwrite":              ["",  "",      "replace files that exist (the default)"],
  "overwrite-dir":          ["",  "",      "set existing directories' metadata (the default)"],
  "no-overwrite-dir":       ["",  "",      "leave existing directories' metadata alone"],
  "unlink-first":           ["U", "",      "the same as --overwrite"],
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
  "xattrs":       ["",  "",          "store extended attributes; with -x, set them"],
  "acls":         ["",  "",          "store ACLs; with -x, set them"],
} as const;

// deno-fmt-ignore
const MORE_CREATING = {
  "mode":               ["",  "CHANGES", "change stored modes, as chmod would"],
  "clamp-mtime":        ["",  "",        "use --mtime only for files that are newer"],
  "hard-dereference":   ["",  "",        "store each name of a file as a plain file"],
  "one-file-system":    ["",  "",        "do not enter other file systems"],
  "ignore-failed-read": ["",  "",        "only warn of files that cannot be read"],
  "remove-files":       ["",  "",        "remove files once they are stored"],
  "xattrs-include":     ["",  "PATTERN", "take the extended attributes that match"],
  "xattrs-exclude":     ["",  "PATTERN", "leave out the extended attributes that match"],
  "no-xattrs":          ["",  "",        "use no extended attributes, and give no warning"],
  "no-acls":            ["",  "",        "use no ACLs, and give no warning"],
} as const;

// deno-fmt-ignore
const OUTPUT = {
  "verbose":       ["v", "", "name each entry; with -t, or twice, in detail"],
  "json":          ["",  "", "print each entry as a line of JSON"],
  "numeric-owner": ["",  "", "use ids, never the names of owners"],
  "totals":        ["",  "", "print the archive's size at the end"],
  "help":          ["?", "", "print this", "usage"],
  "version":       ["",  "", "print the version"],
} as const;

// deno-fmt-ignore
const MORE_OUTPUT = {
  "show-transformed-names": ["",  "",        "name entries as they are after renaming", "show-stored-names"],
  "full-time":              ["",  "",        "list times with seconds and fractions"],
  "utc":                    ["",  "",        "list times in UTC"],
  "warning":                ["",  "KEYWORD", "turn a warning on, or off with no-KEYWORD"],
  "checkpoint":             ["",  "[N]",     "report after every N records"],
  "checkpoint-action":      ["",  "ACTION",  "report by a dot, or by echo[=TEXT]"],
} as const;

/**
 * GNU tar flags that we accept and ignore, because they would change nothing in
 * Tartan.
 */
// deno-fmt-ignore
const IGNORED = {
  "read-full-records":          ["B", "", ""],
  "seek":                       ["n", "", ""],
  "verbatim-files-from":        ["",  "", ""],
  "delay-directory-restore":    ["",  "", ""],
  "no-delay-directory-restore": ["",  "", ""],
  "no-selinux":                 ["",  "", ""],
} as const;

/** The flags under each heading of `--help`, the common ones first. */
export const SECTIONS: Record<string, Record<string, Flag>> = {
  "Modes": MODES,
  "The archive": { ...ARCHIVE, ...MORE_ARCHIVE },
  "Choosing names": { ...NAMES, ...MORE_NAMES },
  "Extracting": { ...EXTRACTING, ...MORE_EXTRACTING },
  "Creating": { ...CREATING, ...MORE_CREATING },
  "Output": { ...OUTPUT, ...MORE_OUTPUT },
};

/** The flags that are preferred when a prefix matches several flags. */
export const COMMON_FLAGS = {
  ...MODES,
  ...ARCHIVE,
  ...NAMES,
  ...EXTRACTING,
  ...CREATING,
  ...OUTPUT,
};

const ALL = {
  ...COMMON_FLAGS,
  ...MORE_ARCHIVE,
  ...MORE_NAMES,
  ...MORE_EXTRACTING,
  ...MORE_CREATING,
  ...MORE_OUTPUT,
  ...IGNORED,
};

/** Every flag, by its long name. */
export const FLAGS: Record<FlagName, Flag> = ALL;

/** GNU tar's flags for features that are out of Tartan's scope. */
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
export type FlagName = keyof typeof ALL;

export function isMode(name: string): name is Mode {
  return name in MODES;
}

/** Creates the error for a mistake in the command line. */
export function usage(message: string): Error {
  return new Error(`${message}; see tartan --help`);
}
