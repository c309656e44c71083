// The libc calls that no JavaScript runtime provides, made through Deno's FFI
// on Linux. The calls that read or set an attribute never follow a symlink in
// the last component of the path.

import { TarError } from "../../../codec/error.ts";
import type { Extent } from "../../../codec/header.ts";
import { decodeText, encodeText } from "../../../codec/text.ts";
import { errno } from "../../runtime/errors.ts";
import { deno, type DenoNamespace, isGranted } from "../../runtime/host.ts";

const [BYTES, SIZE] = ["buffer", "usize"];
// deno-fmt-ignore
const SYMBOLS = {
  llistxattr:       { parameters: [BYTES, BYTES, SIZE],               result: "isize" },
  lgetxattr:        { parameters: [BYTES, BYTES, BYTES, SIZE],        result: "isize" },
  lsetxattr:        { parameters: [BYTES, BYTES, BYTES, SIZE, "i32"], result: "i32" },
  lremovexattr:     { parameters: [BYTES, BYTES],                     result: "i32" },
  mkfifo:           { parameters: [BYTES, "u32"],                     result: "i32" },
  mknod:            { parameters: [BYTES, "u32", "u64"],              result: "i32", optional: true },
  open:             { parameters: [BYTES, "i32"],                     result: "i32" },
  lseek:            { parameters: ["i32", "i64", "i32"],              result: "i64" },
  close:            { parameters: ["i32"],                            result: "i32" },
  getpwnam_r:       { parameters: [BYTES, BYTES, BYTES, SIZE, BYTES], result: "i32" },
  getgrnam_r:       { parameters: [BYTES, BYTES, BYTES, SIZE, BYTES], result: "i32" },
  __errno_location: { parameters: [],                                 result: "pointer" },
  __xpg_strerror_r: { parameters: ["i32", BYTES, SIZE],               result: "i32" },
  memcpy:           { parameters: [BYTES, "pointer", SIZE],           result: "void" },
};

type Call = keyof typeof SYMBOLS;

type Binding = (...args: unknown[]) => unknown;

interface Library {
  symbols: Partial<Record<Call, Binding | null>>;
  close(): void;
}

interface DenoFfi extends DenoNamespace {
  dlopen(path: string, symbols: object): Library;
}

// deno-fmt-ignore
const ERRNO_NAMES: Partial<Record<number, string>> = {
  1: "EPERM", 2: "ENOENT", 5: "EIO", 6: "ENXIO", 13: "EACCES", 17: "EEXIST", 22: "EINVAL",
  28: "ENOSPC", 61: "ENODATA", 95: "ENOTSUP",
};

const O_NONBLOCK = 0o4000;
const [SEEK_DATA, SEEK_HOLE] = [3, 4];

/**
 * Linux's maximum size in bytes for a list of attribute names, and for one
 * attribute's value.
 */
const MAX_SIZE = 2 ** 16;
/**
 * The byte offset of the uid in `struct passwd` and of the gid in `struct
 * group`. Each follows two pointers.
 */
const ID_OFFSET = 16;

/** The C library. A call that fails throws an Error with a `code`, as `node:fs` does. */
export class Libc {
  readonly #path: string;
  /**
   * The functions bound so far. Each is bound on first use, since binding all
   * of them takes longer than saving a small archive.
   */
  readonly #bound = new Map<Call, Library>();
  #errnoAddress: unknown;
  readonly #errno = new Int32Array(1);
  readonly #scratch = new Uint8Array(MAX_SIZE);

  /**
   * Throws `unsupported` if libc cannot be loaded. `purpose` names the feature
   * that needs libc, for the error message.
   */
  constructor(purpose: string) {
    this.#path = findLibc(purpose);
  }

  listXattrs(path: string): string[] {
    const size = this.#call(
      "llistxattr",
      cString(path),
      this.#scratch,
      MAX_SIZE,
    );
    return decodeText(this.#scratch.subarray(0, size)).split("\0").slice(0, -1);
  }

  getXattr(path: string, name: string): Uint8Array {
    const into = [this.#scratch, MAX_SIZE];
    const size = this.#call("lgetxattr", cString(path), cString(name), ...into);
    return this.#scratch.slice(0, size);
  }

  setXattr(path: string, name: string, value: Uint8Array): void {
    this.#call(
      "lsetxattr",
      cString(path),
      cString(name),
      value,
      value.length,
      0,
    );
  }

  removeXattr(path: string, name: string): void {
    this.#call("lremovexattr", cString(path), cString(name));
  }

  makeFifo(path: string, mode: number): void {
    this.#call("mkfifo", cString(path), mode);
  }

  /** Creates a device. `mode` must include the file type bits. */
  makeDevice(path: string, mode: number, major: number, minor: number): void {
    if (major < 0 || major > 0xfff || minor < 0 || minor > 0xfffff) {
      throw new Error(`Linux has no device number ${major},${minor}`);
    }
    const device = (minor >> 8) * 2 ** 20 + major * 2 ** 8 + (minor & 0xff);
    this.#call("mknod", cString(path), mode, BigInt(device));
  }

  /**
   * Yields the regions of a file that are not holes, using `lseek` with
   * SEEK_DATA and SEEK_HOLE. A file system that does not support these reports
   * the whole file as one region.
   */
  *dataRegions(path: string, size: number): Generator<Extent> {
    const fd = this.#call("open", cString(path), O_NONBLOCK);
    try {
      for (let end = 0; end < size;) {
        const offset = this.#call("lseek", fd, BigInt(end), SEEK_DATA);
        end = this.#call("lseek", fd, BigInt(offset), SEEK_HOLE);
        yield { offset, length: end - offset };
      }
    } catch (error) {
      // ENXIO means that the rest of the file is a hole.
      if (errno(error) !== "ENXIO") throw error;
    } finally {
      this.#function("close")(fd);
    }
  }

  /**
   * Looks up a user's or group's id by name. Returns `undefined` if this system
   * does not know the name.
   */
  idOf(kind: "user" | "group", name: string): number | undefined {
    const record = new Uint32Array(16);
    const found = new BigUint64Array(1);
    const call = kind === "user" ? "getpwnam_r" : "getgrnam_r";
    this.#call(call, cString(name), record, this.#scratch, MAX_SIZE, found);
    return found[0] ? record[ID_OFFSET / 4] : undefined;
  }

  close(): void {
    for (const library of this.#bound.values()) library.close();
    this.#bound.clear();
  }

  #function(name: Call): Binding {
    let library = this.#bound.get(name);
    if (!library) {
      library = (deno as DenoFfi).dlopen(this.#path, { [name]: SYMBOLS[name] });
      this.#bound.set(name, library);
    }
    const binding = library.symbols[name];
    if (!binding) {
      throw new Error(`it needs ${name}, which glibc has since 2.33`);
    }
    return binding;
  }

  #call(name: Call, ...args: unknown[]): number {
    // Reading errno needs a second FFI call, and the runtime may change errno
    // before then. A failed call has no side effects, so we repeat it until we
    // read the same errno twice in a row.
    let code = -1;
    for (let tries = 0; tries < 8; tries++) {
      const result = Number(this.#function(name)(...args));
      if (result >= 0) return result;
      // Copy errno with memcpy. Deno's pointer API would need a wider FFI
      // permission than one for libc alone.
      this.#errnoAddress ??= this.#function("__errno_location")();
      this.#function("memcpy")(this.#errno, this.#errnoAddress, 4);
      if (code === this.#errno[0]) break;
      code = this.#errno[0];
    }
    this.#function("__xpg_strerror_r")(code, this.#scratch, MAX_SIZE);
    const why = decodeText(this.#scratch.subarray(0, this.#scratch.indexOf(0)));
    throw Object.assign(new Error(why.toLowerCase()), {
      code: ERRNO_NAMES[code],
    });
  }
}

/**
 * Returns a path from which libc can be loaded with our FFI permissions. Throws
 * `unsupported` if there is none.
 */
function findLibc(purpose: string): string {
  const unsupported = (need: string, cause?: unknown): TarError =>
    new TarError("unsupported", `Cannot use ${purpose}: ${need}`, { cause });

  if (deno?.build.os !== "linux") {
    throw unsupported("that needs Deno on Linux, with --allow-ffi");
  }
  const folders = [`/lib/${deno.build.arch}-linux-gnu`, "/lib64", "/lib"];
  const paths = isGranted("ffi") ? ["libc.so.6"] : folders
    .flatMap((folder) => [`${folder}/libc.so.6`, `/usr${folder}/libc.so.6`])
    .filter((path) => isGranted("ffi", path));
  if (paths.length === 0) throw unsupported("that needs --allow-ffi");
  let failure: unknown;
  for (const path of paths) {
    try {
      (deno as DenoFfi).dlopen(path, {}).close();
      return path;
    } catch (error) {
      failure = error;
    }
  }
  throw unsupported(
    `that needs libc, which did not load (${failure})`,
    failure,
  );
}

/** Encodes a C string. A NUL inside is refused, since it would cut the name short. */
function cString(value: string): Uint8Array {
  if (value.includes("\0")) throw new Error("its name has a NUL");
  return encodeText(`${value}\0`);
}
