import { assertEquals } from "@std/assert";
import {
  assertValidLinkname,
  assertValidPath,
  assertValidTarStreamOptions,
  type TarStreamOptions,
} from "../../../io/std/mod.ts";

/** "valid", or the class of the error that `check` throws for the value. */
function verdict<T>(check: (value: T) => void, value: T) {
  try {
    check(value);
    return "valid";
  } catch (error) {
    return (error as Error).name;
  }
}

Deno.test("assertValidTarStreamOptions keeps the limits of @std/tar's writer", () => {
  const limits: [keyof TarStreamOptions, unknown[], unknown[]][] = [
    ["mode", [0, 0o777777], [0o1000000, -1, NaN]],
    ["uid", [0, 0o777777], [0o1000000, -1, NaN]],
    ["gid", [0, 0o777777], [0o1000000, -1, NaN]],
    ["mtime", [0, 1.5, 0o77777777777], [0o100000000000, -1, NaN]],
    ["uname", ["", "u".repeat(31)], ["u".repeat(32), "zoë"]],
    ["gname", ["", "g".repeat(31)], ["g".repeat(32), "équipe"]],
    ["devmajor", ["", "7".repeat(8)], ["7".repeat(9)]],
    ["devminor", ["", "7".repeat(8)], ["7".repeat(9)]],
  ];
  for (const [field, valid, invalid] of limits) {
    const judge = (value: unknown) =>
      verdict(assertValidTarStreamOptions, { [field]: value });
    for (const value of [undefined, ...valid]) {
      assertEquals(judge(value), "valid", `${field}: ${value}`);
    }
    for (const value of invalid) {
      assertEquals(judge(value), "TypeError", `${field}: ${value}`);
    }
  }
});

Deno.test("assertValidPath takes a path that fits ustar's name and prefix", () => {
  const split = (prefix: number, name: number) =>
    `${"p".repeat(prefix)}/${"n".repeat(name)}`;
  const valid = ["/etc/../a", "n".repeat(100), "ß".repeat(50), split(155, 99)];
  for (const path of valid) {
    assertEquals(verdict(assertValidPath, path), "valid", path);
  }
  const tooLong = ["n".repeat(101), "ß".repeat(51), split(3, 101)];
  for (const path of [...tooLong, split(155, 101)]) {
    assertEquals(verdict(assertValidPath, path), "RangeError", path);
  }
  assertEquals(verdict(assertValidPath, split(156, 3)), "TypeError");
});

Deno.test("assertValidLinkname takes 1 to 100 bytes", () => {
  for (const target of ["/", "t".repeat(100), "ß".repeat(50)]) {
    assertEquals(verdict(assertValidLinkname, target), "valid", target);
  }
  for (const target of ["", "t".repeat(101), "ß".repeat(51)]) {
    assertEquals(verdict(assertValidLinkname, target), "TypeError", target);
  }
});
