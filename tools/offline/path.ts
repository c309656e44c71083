// Stands in for @std/path where JSR is out of reach, and in the npm package.

export { basename, dirname, isAbsolute, parse, resolve } from "node:path";
