// Extended attributes, ACLs, FIFOs and devices. Import this dynamically, and
// only when an option asks for one of them.

import { cannot, quote, type TarError } from "../../../codec/error.ts";
import type { TarMetadata } from "../../../codec/header.ts";
import { errno, systemReason } from "../../runtime/errors.ts";
import { aclBytes, ACLS, aclText, isAcl } from "./acl.ts";
import { chmod, ioError, lstat } from "./calls.ts";
import { Libc } from "./libc.ts";

/** The options that need libc. */
export interface AttributeOptions {
  xattrs?: boolean | undefined;
  acls?: boolean | undefined;
  specialFiles?: boolean | undefined;
}

const TYPE_BITS = { character: 0o020000, block: 0o060000 };
const OWNER_WRITES = 0o200;

/**
 * Loads libc and returns an `Attributes`. Throws `unsupported` if the runtime
 * cannot do that or lacks the FFI permission. It never prompts for permission.
 */
export function loadAttributes(options: AttributeOptions): Attributes {
  const wanted = (["xattrs", "acls", "specialFiles"] as const)
    .filter((name) => options[name]);
  return new Attributes(new Libc(wanted.join(" and ")), options);
}

/**
 * Reads and sets attributes by path. A symlink at the end of a path is never
 * followed; the caller must check the parent directories for symlinks.
 */
export class Attributes {
  readonly #libc: Libc;
  readonly #options: AttributeOptions;

  constructor(libc: Libc, options: AttributeOptions) {
    this.#libc = libc;
    this.#options = options;
  }

  /**
   * Reads the attributes of the file at `full` into `entry`. Extended
   * attributes go to `entry.xattrs`, sorted by name, and ACLs go to
   * `entry.pax`.
   */
  read(full: string, entry: TarMetadata): void {
    const { xattrs, acls } = this.#options;
    if (entry.type === "hardlink") return;
    const found = new Map<string, Uint8Array>();
    try {
      const names = unlessAbsent(() => this.#libc.listXattrs(full)) ?? [];
      for (const name of names.sort()) {
        if (!xattrs && !isAcl(name)) continue;
        const value = unlessAbsent(() => this.#libc.getXattr(full, name));
        if (value) found.set(name, value);
      }
    } catch (cause) {
      throw ioError("read the attributes of", entry.path, cause);
    }
    if (xattrs && found.size > 0) entry.xattrs = found;
    for (const { keyword, xattr } of acls ? Object.values(ACLS) : []) {
      const bytes = found.get(xattr);
      if (bytes) entry.pax = new Map(entry.pax).set(keyword, aclText(bytes));
    }
  }

  /**
   * Sets as many attributes as it can, and then throws the first error. Call it after
   * setting the owner, which clears capabilities, and after setting the mode.
   */
  apply(full: string, entry: TarMetadata): void {
    if (entry.type === "hardlink") return;
    const failures: TarError[] = [];
    const attempt = (what: string, action: () => void): void => {
      try {
        action();
      } catch (cause) {
        failures.push(ioError(`set ${what} of`, entry.path, cause));
      }
    };
    const xattrs = this.#options.xattrs ? entry.xattrs : undefined;
    for (const [name, value] of xattrs ?? []) {
      attempt(
        `the attribute ${quote(name)}`,
        () => this.#setXattr(full, name, value),
      );
    }
    if (this.#options.acls && entry.type !== "symlink") {
      for (const kind of ["access", "default"] as const) {
        if (kind === "default" && entry.type !== "directory") continue;
        const text = entry.pax?.get(ACLS[kind].keyword);
        if (!text && xattrs?.has(ACLS[kind].xattr)) continue;
        attempt(
          `the ${kind} ACL`,
          () => this.#setAcl(full, ACLS[kind].xattr, text),
        );
      }
    }
    if (failures.length > 0) throw failures[0];
  }

  /**
   * Removes the attributes of a directory that a layer replaces. The SELinux label
   * stays.
   */
  clear(full: string): void {
    if (!this.#options.xattrs) return;
    try {
      for (
        const name of unlessAbsent(() => this.#libc.listXattrs(full)) ?? []
      ) {
        if (name !== "security.selinux") this.#libc.removeXattr(full, name);
      }
    } catch (cause) {
      throw ioError("remove the attributes of", full, cause);
    }
  }

  /**
   * Makes the extended attributes of `to`, including ACLs, equal to those of
   * `from`. Any others are removed from `to`.
   */
  copy(from: string, to: string): void {
    const libc = this.#libc;
    const [wanted, had] = [from, to].map((path) =>
      new Map((unlessAbsent(() => libc.listXattrs(path)) ?? [])
        .map((name) => [name, libc.getXattr(path, name)]))
    );
    for (const name of had.keys()) {
      if (!wanted.has(name)) libc.removeXattr(to, name);
    }
    for (const [name, value] of wanted) {
      if (`${had.get(name)}` !== `${value}`) this.#setXattr(to, name, value);
    }
  }

  /**
   * Creates a FIFO or a device. If the path exists, it throws an error whose
   * `cause.code` is `"EEXIST"`.
   */
  makeSpecial(full: string, entry: TarMetadata): void {
    const { type, devMajor = 0, devMinor = 0 } = entry;
    const mode = entry.mode & 0o777;
    try {
      if (type === "fifo") return this.#libc.makeFifo(full, mode);
      const bits = TYPE_BITS[type === "block-device" ? "block" : "character"];
      this.#libc.makeDevice(full, bits | mode, devMajor, devMinor);
    } catch (cause) {
      const action = `make the ${type.replace("-", " ")}`;
      const reason = type === "fifo" ? undefined : "device";
      throw cannot(action, entry.path, systemReason(cause), { cause, reason });
    }
  }

  close(): void {
    this.#libc.close();
  }

  #setXattr(full: string, name: string, value: Uint8Array): void {
    try {
      this.#libc.setXattr(full, name, value);
    } catch (error) {
      if (errno(error) !== "EACCES") throw error;
      // Even the owner can set `user.*` attributes only on a writable file, so
      // add the write bit temporarily. A symlink always has the write bit, so
      // for a symlink we throw below and never reach chmod.
      const { mode } = lstat(full);
      if (mode & OWNER_WRITES) throw error;
      chmod(full, (mode | OWNER_WRITES) & 0o7777);
      try {
        this.#libc.setXattr(full, name, value);
      } finally {
        chmod(full, mode & 0o7777);
      }
    }
  }

  /**
   * Sets an ACL. With no text, it removes the ACL that was inherited from the parent
   * directory.
   */
  #setAcl(full: string, name: string, text: string | undefined): void {
    const libc = this.#libc;
    if (!text) return unlessAbsent(() => libc.removeXattr(full, name));
    libc.setXattr(full, name, aclBytes(text, libc.idOf.bind(libc)));
  }
}

/**
 * Runs `action`. Returns `undefined` if it fails because the attribute does not
 * exist, or because the file system does not support attributes.
 */
function unlessAbsent<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (errno(error) !== "ENODATA" && errno(error) !== "ENOTSUP") throw error;
  }
}
