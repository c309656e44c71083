import { assert, assertEquals } from "@std/assert";
import * as std from "../../../io/std/mod.ts";
import * as writing from "../../../io/std/tar_stream.ts";
import * as reading from "../../../io/std/untar_stream.ts";
import { ROOT } from "../../support/system.ts";

const WRITING = [
  "TarStream",
  "assertValidLinkname",
  "assertValidPath",
  "assertValidTarStreamOptions",
];

Deno.test("/std and its subpaths export the names of @std/tar, and no others", () => {
  assertEquals(Object.keys(writing).sort(), WRITING);
  assertEquals(Object.keys(reading), ["UntarStream"]);
  assertEquals(Object.keys(std).sort(), [...WRITING, "UntarStream"].sort());
  assert(std.TarStream === writing.TarStream);
  assert(std.UntarStream === reading.UntarStream);
});

Deno.test("both packages have /std and its subpaths as entry points", () => {
  for (const manifest of ["deno.json", "package.json"]) {
    const text = Deno.readTextFileSync(`${ROOT}/${manifest}`);
    const names = Object.keys(JSON.parse(text).exports);
    assertEquals(
      names.filter((name) => name.startsWith("./std")).sort(),
      ["./std", "./std/tar-stream", "./std/untar-stream"],
    );
  }
});
