// The small languages in flags' values, each against the program that defines it.

import { assert, assertEquals, assertThrows } from "@std/assert";
import { withoutSecrets } from "../../cli/output/terminal.ts";
import { parseDate } from "../../cli/parse/date.ts";
import { parseMode } from "../../cli/parse/mode.ts";
import { tokenize, tokenizeVariable } from "../../cli/parse/tokens.ts";
import { parseTransforms } from "../../cli/parse/transform.ts";
import { buildTar, type TarMetadata } from "../../mod.ts";
import { diskTest, run, sh } from "../support/system.ts";

const lines = (text: string) => text.trim().split("\n");

const DATES = lines(`
@1700000000
@-5.5
2020-02-29
2020-1-2 3:04
2020-01-02T03:04:05Z
2020-01-02T03:04:05.678+05:30
2020-01-02 03:04:05 -0800
2020-01-02 03:04:05 UTC
2020-01-02 00:00Z
UTC 2020-01-02
TZ="UTC" 2020-01-02 12:00
2020/01/02 23:59:59
20200102
20200102 0304
01/02/2020
2 Jan 2020
02-Jan-2020
January 2, 2020 3:04 pm
Sept 2 2020 12am
Thu, 21 Dec 2000 16:01:07 +0200
Thu Jan  2 03:04:05 UTC 2020
Thu Jan 2 03:04:05 -0500 2020
Thu Jan 02 2020 03:04:05 GMT+0100 (Central European Time)
Thu 02 Jan 2020 03:04:05 PM JST
1969-12-31
2020-01-31 12:00 UTC 3 days ago
2020-01-31 next month
0`);

diskTest("a date means what it does to date -d", async () => {
  const { out } = await sh("date -f - +%s%3N", {
    input: new TextEncoder().encode(DATES.join("\n")),
    env: { TZ: Intl.DateTimeFormat().resolvedOptions().timeZone },
  });
  // date prints the whole seconds before a time, and then the fraction.
  const expected = lines(out).map((each) =>
    Number(each.slice(0, -3)) * 1000 + Number(each.slice(-3))
  );
  assertEquals(
    DATES.map((text) => [text, +parseDate("mtime", text)]),
    DATES.map((text, i) => [text, expected[i]]),
  );
  const ago = Date.now() - +parseDate("mtime", "2 hours ago");
  assert(Math.abs(ago - 7_200_000) < 60_000);
});

Deno.test("an impossible date is refused, and never moved to a near one", () => {
  const refused = lines(`
2023-02-29
2020-04-31 12:00
Feb 30 2020
2020-13-01
2020-01-00
2020-01-02 24:00
2020-01-02 12:60
2020-01-02 12:00:61
2020-01-02 13:00 pm
2020-01-02 12:00 +9900
31/01/2020
2020-01-02 2020-01-03
1700000000
soon 2020`);
  for (const text of [...refused, ""]) {
    assertThrows(() => parseDate("mtime", text), Error, `"${text}"`);
  }
});

diskTest("--mode changes a mode as chmod does", async (cwd) => {
  const changes =
    "644 0 4755 00755 go-w a+X u=rw,go=rX go=rX,u+rw,a-s g=u o= +t u+s,g+s ug+w-x a=r+w o=g,g-w"
      .split(" ");
  const starts = [0o600, 0o755, 0o6751, 0o1047];
  const { out } = await sh(
    `touch f; mkdir d; for change in ${changes.join(" ")}; do
      for start in ${
      starts.map((mode) => `0000${mode.toString(8)}`).join(" ")
    }; do
        chmod $start f d; chmod $change f d; stat -c "$change %a" f d
    done; done`,
    { cwd },
  );
  assertEquals(
    changes.flatMap((text) =>
      starts.flatMap((mode) =>
        [false, true].map((isDirectory) =>
          `${text} ${parseMode(text)(mode, isDirectory).toString(8)}`
        )
      )
    ),
    lines(out),
  );
  for (const text of ["", "888", "u", "u+z", "77777", "a+r,"]) {
    assertThrows(() => parseMode(text), Error, "--mode");
  }
});

const TRANSFORMS = lines(String.raw`
s/a/X/
s/a/X/g
s/A/X/i
s,^\./,pkg/,
s,^\.,pkg,
s|^|top/|
s/.*\///
s#\([^/]*\)/\(.*\)#\2/\1#
s#([^/]*)/(.*)#\2/\1#x
s/a+/X/
s/a\+/X/
s/a{2}/X/x
s/a\{,2\}n/X/
s/(a)|b/[&]/g
s/a\|b/<&\&>/g
s/[[:upper:]0-9]/_/g
s/[]\.]/_/g
s,[^/]*$,\U&,
s/\(.\)\(.*\)/\u\1\L\2\E-A/
s/\<a/X/;s/a\>/Y/
s/\(an\)\1/X/
s/*/X/;s/^*/Y/;s/a^b$c/Z/
s/.*?n/X/x
s/é./$1/
flags=s;s/a/X/;s/n/Y/r`);

diskTest("--transform renames as GNU tar does", async (cwd) => {
  // deno-fmt-ignore
  const names = ["./banana/a.TXT", "aa+/(a)|b", "a*/a^b$c", "x/Café😀1]"];
  const archive = buildTar(names.map((path) => ({ path, body: "" })));
  for (const expression of TRANSFORMS) {
    const { out } = await run(
      ["tar", "-t", "--show-transformed", `--transform=${expression}`],
      { cwd, input: archive },
    );
    const transform = parseTransforms([expression]);
    const entries = names.map((path) =>
      ({ path, type: "file" }) as TarMetadata
    );
    entries.forEach(transform);
    // GNU tar changes the case of ASCII alone.
    assertEquals(
      [expression, entries.map(({ path }) => path.replace("É", "é"))],
      [expression, lines(out)],
    );
  }
  for (
    const bad of [
      "y/a/b/",
      "s/a/b",
      "s/a/b/q",
      "s/\\(/b/",
      "s/a/\\1/",
      "s/[/b/",
    ]
  ) {
    assertThrows(() => parseTransforms([bad]), Error, `--transform "${bad}"`);
  }
}, ["GNU tar"]);

// GNU tar 1.34 repeats the start of the name here.
Deno.test("--transform counts matches as sed does", () => {
  const renamed = ["s/a/X/2", "s/a/X/2g"].map((expression) => {
    const entry = { path: "banana", type: "file" } as TarMetadata;
    parseTransforms([expression])(entry);
    return entry.path;
  });
  assertEquals(renamed, ["banXna", "banXnX"]);
});

Deno.test("a prefix names a flag, or the flags that it could be", () => {
  const names = (line: string) =>
    tokenize(line.split(" ")).map(({ name }) => name);
  assertEquals(names("--cr --xf=s --use=xz --use-i=a --verb --keep --comp"), [
    "create",
    "transform",
    "use-compress-program",
    "use-index",
    "verbose",
    "keep-old-files",
    "diff",
  ]);
  assertThrows(() => names("--ver"), Error, "--verbose or --version");
  assertThrows(() => names("-cg snap"), Error, "-g is for incremental dumps");
  assertThrows(() => names("--multi"), Error, "--multi is for tapes");
  assertThrows(() => names("--rsh-command=ssh"), Error, "remote shells");
  assertThrows(() => names("--constructor"), Error, "no option");
});

Deno.test("TAR_OPTIONS is split as a shell would", () => {
  const text = String.raw` --exclude='a b'"c\"d"\ e  -v --exclude "" `;
  assertEquals(tokenizeVariable(text).map(({ value }) => value), [
    'a bc"d e',
    "",
    "",
  ]);
  assertEquals(tokenizeVariable(" "), []);
  assertThrows(() => tokenizeVariable("--exclude='a"), Error, "not closed");
  assertThrows(() => tokenizeVariable("-v name"), Error, '"name"');
});

Deno.test("a URL in a message loses its query and credentials", () => {
  assertEquals(
    withoutSecrets(
      `at http://me:p@ss@host/a?k=1:2#x: no ("HTTPS://h/b?s='t") http://h/c@d`,
    ),
    `at http://host/a: no ("HTTPS://h/b") http://h/c@d`,
  );
});
