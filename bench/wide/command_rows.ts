// The command's modes against GNU tar's, each in a new process.

/** The arguments of one row, and the shell line that prepares each turn. */
export interface CommandRow {
  name: string;
  line: string;
  reset?: string;
  /** The line that Tartan itself runs as the peer, in place of GNU tar. */
  against?: string;
}

const EMPTY = "mkdir out";
const COPY = "cp small.tar out.tar";
const PLAIN = "--no-same-owner --no-same-permissions";
const MEMBER = "pkg/m0/d0/file0.js";

// deno-fmt-ignore
export const COMMAND_ROWS: CommandRow[] = [
  { name: "-t, small",             line: "-tf small.tar" },
  { name: "-tv, small",            line: "-tvf small.tar" },
  { name: "-x, small",             line: `-xf small.tar -C out ${PLAIN}`, reset: EMPTY },
  { name: "-x, modules",           line: `-xf modules.tar.gz -C out ${PLAIN}`, reset: EMPTY },
  { name: "-x, links",             line: `-xf links.tar -C out ${PLAIN}`, reset: EMPTY },
  { name: "-x, huge",              line: `-xf huge.tar -C out ${PLAIN}`, reset: EMPTY },
  { name: "-x over a tree, small", line: `-xf small.tar -C out ${PLAIN}`, reset: `${EMPTY}; tar -xf small.tar -C out` },
  { name: "-x with owners, small", line: "-xf small.tar -C out -p --same-owner", reset: EMPTY, against: `-xf small.tar -C out ${PLAIN}` },
  { name: "-xO, small",            line: "-xOf small.tar" },
  { name: "-d, small",             line: "-df small.tar -C small" },
  { name: "-c, small",             line: "-cf out.tar -C small pkg" },
  { name: "-cz, modules",          line: "-czf out.tar -C modules pkg" },
  { name: "-cS, sparse",           line: "-cSf out.tar -C sparse pkg" },
  { name: "-r, small",             line: `-rf out.tar -C small ${MEMBER}`, reset: COPY },
  { name: "-u, small",             line: "-uf out.tar -C small pkg", reset: COPY },
  { name: "--delete, small",       line: `--delete -f out.tar ${MEMBER}`, reset: COPY },
  { name: "-A, small",             line: "-Af out.tar small.tar", reset: COPY },
];
