// The directory that a case runs in, which is the working directory meanwhile.

import fs from "node:fs";
import { buildTar } from "../../../mod.ts";
import { setAccess } from "./access.ts";
import type { Case, Entry, Setting } from "./cases.ts";
import { UMASK } from "./extract_model.ts";
import { inputOf, type Member, memberOf, normal } from "./members.ts";
import { IS_ROOT, type User } from "./users.ts";

// A sync costs nothing in memory.
const PARENT = fs.existsSync("/dev/shm") ? "/dev/shm" : "/tmp";
export const ROOT = `${PARENT}/tartan-fuzz-${crypto.randomUUID()}`;
export const BOX = `${ROOT}/box`;

/** From the box. */
export const [HOME, ARCHIVE, OUT, SOURCE] = [
  "home",
  "home/a.tar",
  "home/out",
  "home/src",
];

/** Sets a case up, runs an action, and removes it all. One runs at a time. */
export async function inSandbox<T>(
  given: Case,
  user: User,
  action: () => Promise<T>,
): Promise<T> {
  const [cwd, umask] = [Deno.cwd(), Deno.umask(UMASK)];
  Deno.mkdirSync(`${BOX}/${SOURCE}`, { recursive: true });
  try {
    Deno.chdir(BOX);
    setUp(given, user);
    return await action();
  } finally {
    Deno.chdir(cwd);
    Deno.umask(umask);
    Deno.removeSync(ROOT, { recursive: true });
  }
}

function setUp({ home, entries, state, archive, out }: Case, user: User): void {
  Deno.symlinkSync(SOURCE, "link");
  for (const path of [ARCHIVE, OUT, SOURCE]) {
    Deno.symlinkSync(path, spell(path, { spelling: "symlink" }));
  }
  if (state !== "absent") {
    const members = entries.map((entry) => memberOf(entry, user));
    const bytes = buildTar(members.map(inputOf));
    const end = state === "empty" ? 0 : state === "cut" ? -1024 : undefined;
    Deno.writeFileSync(ARCHIVE, bytes.subarray(0, end));
    if (state === "joined") {
      // It is longer than a record, so it cannot pass for stale blocks.
      const second = buildTar([{
        path: "second",
        body: new Uint8Array(10240),
      }]);
      Deno.writeFileSync(ARCHIVE, second, { append: true });
    }
    if (state === "data-after-marker") {
      Deno.writeTextFileSync(ARCHIVE, "signature", { append: true });
    }
    setAccess(ARCHIVE, archive ?? {}, user);
  }
  if (out) {
    Deno.mkdirSync(OUT);
    plant(OUT, out.entries ?? [], user);
    setAccess(OUT, out.access ?? {}, user);
    // Writing into a file of the destination would show under its other name.
    if (fs.existsSync(`${OUT}/a`)) {
      attempt(() => Deno.linkSync(`${OUT}/a`, "twin"));
    }
  }
  setAccess(HOME, home ?? {}, user);
}

/** Gives the tree to be packed new contents, all of which the user may read. */
export function plantSource(entries: Entry[], user: User): void {
  Deno.removeSync(SOURCE, { recursive: true });
  Deno.mkdirSync(SOURCE);
  const own = entries.map((entry) => ({ ...entry, owner: undefined }));
  plant(SOURCE, user.uid === 0 ? entries : own, user);
}

/** Makes what it can of the entries. Directories are the user's. */
function plant(root: string, entries: Entry[], user: User): void {
  const members = entries.map((entry) => memberOf(entry, user));
  const isLink = ({ type }: Member) => +(type === "hardlink");
  const directories = new Set([root]);
  /** Makes no way through a symlink. */
  const reach = (name: string): string =>
    normal(name).split("/").reduce((parent, part) => {
      if (!directories.has(parent)) makeDirectory(parent);
      return `${parent}/${part}`;
    }, root);
  const makeDirectory = (path: string): void => {
    Deno.mkdirSync(path);
    directories.add(path);
    setAccess(path, {}, user);
  };
  for (const member of members.sort((a, b) => isLink(a) - isLink(b))) {
    attempt(() => {
      const { type, content, mode, uid, gid, time } = member;
      const path = reach(member.path);
      if (directories.has(path)) return;
      const target = type === "hardlink" && reach(content);
      if (target === path) return;
      attempt(() => Deno.removeSync(path));
      if (target) return Deno.linkSync(target, path);
      if (type === "directory") return makeDirectory(path);
      if (type === "symlink") Deno.symlinkSync(content, path);
      else Deno.writeTextFileSync(path, content, { mode });
      if (IS_ROOT) fs.lchownSync(path, uid, gid);
      fs.lutimesSync(path, time, time);
    });
  }
}

function attempt(action: () => void): void {
  try {
    action();
  } catch {
    // The models start from what is there, whatever that is.
  }
}

/** A path in the box, as a step spells it. */
export function spell(path: string, { spelling }: Setting): string {
  const name = path.slice(HOME.length + 1);
  if (spelling === "link/..") return `link/../${name}`;
  if (spelling === "symlink") return `to-${name}`;
  if (spelling === "name/") return `${path}/`;
  return spelling ? path : `${BOX}/${path}`;
}
