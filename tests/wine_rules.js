// Three rules of Windows that Wine 8 lacks. Node loads this before the smoke
// tests under Wine, so that they cannot pass on what Windows would refuse.

import fs from "node:fs";
import { Server } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";

const failure = (code, message) => Object.assign(new Error(message), { code });

// Nothing is renamed over a read-only file.
const { renameSync } = fs;
fs.renameSync = (from, to) => {
  const old = fs.lstatSync(to, { throwIfNoEntry: false });
  if (!old || old.mode & 0o200) return renameSync(from, to);
  throw failure("EPERM", "operation not permitted");
};

// A symlink takes a privilege. Wine reports success, and makes nothing.
fs.symlinkSync = () => {
  throw failure("EPERM", "operation not permitted");
};

// Only one server listens on a pipe's name. A file opened unshared stands for it.
const UV_FS_O_EXLOCK = 0x10000000;
const { listen, close } = Server.prototype;
const claims = new WeakMap();

Server.prototype.listen = function (options, ...rest) {
  const file = join(tmpdir(), encodeURIComponent(options.path));
  const { O_CREAT, O_RDWR } = fs.constants;
  try {
    claims.set(this, fs.openSync(file, O_CREAT | O_RDWR | UV_FS_O_EXLOCK));
  } catch (error) {
    if (error.code !== "EBUSY") throw error;
    const taken = failure("EADDRINUSE", "address already in use");
    process.nextTick(() => this.emit("error", taken));
    return this;
  }
  return listen.call(this, options, ...rest);
};

Server.prototype.close = function (callback) {
  if (claims.has(this)) fs.closeSync(claims.get(this));
  claims.delete(this);
  return close.call(this, callback);
};
