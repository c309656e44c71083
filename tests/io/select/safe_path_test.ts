import { assertEquals } from "@std/assert";
import { safePath } from "../../../mod.ts";
import { fails } from "../../support/archives.ts";

const posix = (path: string) => safePath(path, { windows: false });
const windows = (path: string) => safePath(path, { windows: true });

Deno.test("roots and dots go, and names that only look odd stay", () => {
  assertEquals(["//a//b/", "./a/./b", ".", "/", ""].map(posix), [
    "a/b",
    "a/b",
    "",
    "",
    "",
  ]);
  for (
    const path of ["a..", "..b/...", "C:\\..\\x", "nul", "a:b", "é\ufffd", "😀"]
  ) assertEquals(posix(path), path);
});

Deno.test("a .. component or a NUL is refused", async () => {
  for (const path of ["..", "a/..", "/../a", "a/../a", "a\0"]) {
    await fails(() => posix(path), "unsafe-path");
  }
  for (const path of ["a\\..\\b", "C:..\\a", "\\\\?\\C:\\..\\a"]) {
    await fails(() => windows(path), "unsafe-path");
  }
});

Deno.test("Windows loses its roots, and gets no reserved character or device", () => {
  for (
    const path of [
      "C:\\a\\b",
      "c:a/b",
      "\\\\a\\b",
      "\\\\?\\C:\\a\\b",
      "/C:/D:/a/b",
    ]
  ) assertEquals(windows(path), "a/b");
  assertEquals(windows("a/b:stream"), "a/b\uf03astream");
  assertEquals(windows("x./.. /q?"), "x\uf02e/..\uf020/q\uf03f");
  assertEquals(
    windows("CON/com1.txt/aux .c"),
    "CO\uf04e/com\uf031.txt/au\uf078 .c",
  );
  for (const path of ["console", "com10", "a.nul", ".git"]) {
    assertEquals(windows(path), path);
  }
});

Deno.test("names that differ in bytes that are not UTF-8 stay different", () => {
  const names = [
    "a\udce9",
    "a\udce8",
    "a\ufffd",
    "a\ufffdE9",
    "a\ufffd\udce9",
    "a\udcef\udcbfE9",
    "a%E9",
  ];
  const safe = names.map(posix);
  assertEquals(
    new Set(safe.map((name) => name.toWellFormed())).size,
    names.length,
  );
  assertEquals(safe[0], "a\ufffdE9");
});
