// Who runs a step. Root sets a case up and looks at the result, so the process
// keeps root as its saved id, and can go back.

export interface User {
  uid: number;
  /** The first is the user's own. */
  groups: number[];
}

export const STRANGER = 4001;
/** The user whom ACLs name. */
export const GUEST = 4002;
export const GROUPS = { shared: 4003, foreign: 4004 };

export const SELF: User = { uid: Deno.uid()!, groups: [Deno.gid()!] };
export const IS_ROOT = SELF.uid === 0;
/** Without root, there is nobody else to be. */
export const OTHER: User = IS_ROOT
  ? { uid: 65534, groups: [65534, GROUPS.shared] }
  : SELF;

const libc = Deno.dlopen("libc.so.6", {
  setresuid: { parameters: ["u32", "u32", "u32"], result: "i32" },
  setresgid: { parameters: ["u32", "u32", "u32"], result: "i32" },
  setgroups: { parameters: ["usize", "buffer"], result: "i32" },
  setfsuid: { parameters: ["u32"], result: "i32" },
}).symbols;

function become({ uid, groups }: User): void {
  const failed = libc.setresuid(0, 0, 0) ||
    libc.setgroups(BigInt(groups.length), new Uint32Array(groups)) ||
    libc.setresgid(groups[0], groups[0], 0) ||
    libc.setresuid(uid, uid, 0);
  if (failed) throw new Error(`Cannot become the user ${uid}`);
}

/** Runs an action with every thread of the process as a user. */
export async function asUser<T>(
  user: User,
  action: () => Promise<T>,
): Promise<T> {
  if (user === SELF) return await action();
  become(user);
  try {
    return await action();
  } finally {
    become(SELF);
  }
}

/** Looks at the disk with the process's first rights, in the midst of a step. */
export function peek<T>(look: () => T): T {
  const previous = libc.setfsuid(SELF.uid);
  try {
    return look();
  } finally {
    libc.setfsuid(previous);
  }
}
