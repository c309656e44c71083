// What is generated. A case is plain data, and a field that is left out has its
// plainest value, so that a shrunk case shows only what matters.

/** An entry of an archive, or something to put on disk. */
export interface Entry {
  path: string;
  /** A file, unless given. */
  type?: "directory" | "symlink" | "hardlink";
  linkPath?: string;
  /** Files of one size have one content. */
  size?: number;
  mode?: string;
  owner?: "stranger";
  time?: number;
}

/** Who may use a file or a directory. The user is in the group "shared". */
export interface Access {
  mode?: string;
  owner?: "stranger";
  group?: "shared" | "foreign";
  attribute?: "acl" | "default-acl" | "xattr";
}

/** How a step runs, whatever it does. */
export interface Setting {
  /** By the command, which ignores the options that it has no flag for. */
  command?: true;
  // deno-fmt-ignore
  spelling?: "relative" | "link/.." | "name/" | "symlink" | "closed-parent" | "chdir";
  /** The call that fails once, counted among all or among those that write. */
  fault?: { at: number; among: "all" | "writes"; code: "EIO" | "ENOSPC" };
  /** What always fails: a rename onto a mount point, or a hard link on FAT. */
  refused?: "rename" | "link";
  hardLinks?: "copy";
}

export interface Extract extends Setting {
  op: "extract";
  existing?: "keep" | "keep-newer" | "refuse";
  strip?: 1;
  atomic?: true | "replace";
  /** A stored name that is left out, and by which option. */
  without?: { name: string; by: "exclude" | "globs" | "filter" };
  /** Where the entries come from, if not from the archive's path. */
  via?: "stream" | "openTar" | "with";
  integrity?: "right" | "wrong";
  onError?: true;
  preserveModes?: true;
  preserveOwners?: true;
  fsync?: true;
}

export interface Write extends Setting {
  op: "save" | "append" | "update";
  entries: Entry[];
  /** Puts the case's first entries before these, as when a tree has changed. */
  again?: true;
  /** An array, unless given. The command always reads a tree. */
  from?: "readTar" | "readTree" | "pack";
  /** What a generator around `readTree` leaves out, or `exclude` in `pack`. */
  dropped?: string[];
  /** Names what is in the tree, instead of ".". */
  named?: "once" | "twice";
  /** A generator moves each entry of a tree into "e" and back out, by `with` and `prefix`. */
  renamed?: true;
  digest?: true;
  /** The command's `-b`. */
  blocking?: 20;
}

export interface Delete extends Setting {
  op: "delete";
  /** Positions in the archive, modulo its length. */
  picks: number[];
  /** Gives a function that takes just those, or the name "/", instead of names. */
  by?: "function" | "/";
}

export type Step = Extract | Write | Delete;

export interface Case {
  /** The directory that holds the archive and the destination. */
  home?: Access;
  entries: Entry[];
  /** The archive file has `entries`, unless it is absent or empty. */
  state?: "absent" | "empty" | "data-after-marker" | "cut" | "joined";
  archive?: Access;
  /** The destination, if it is there. */
  out?: { access?: Access; entries?: Entry[] };
  steps: Step[];
}
