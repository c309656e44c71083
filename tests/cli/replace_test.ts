// The command replaces files, and reads paths, as the library does.

import { assertEquals } from "@std/assert";
import { archiveOf, symlink } from "../support/archives.ts";
import { diskTest, IS_ROOT, sh } from "../support/system.ts";
import { command, residentCommand } from "./command.ts";

const { body } = residentCommand();

/** The lines that a script prints, in which `T` is the command. */
async function lines(cwd: string, script: string) {
  const { out } = await sh(`T() { ${body()}; }; ${script}`, { cwd });
  return out.trim().split("\n");
}

diskTest(
  "-r and -u with -b keep an archive's mode, and pad it",
  async (cwd) => {
    assertEquals(
      await lines(
        cwd,
        `touch f g h; T -cf a.tar f; chmod 600 a.tar
      T -rf a.tar -b 20 g; stat -c '%a %s' a.tar
      T -uf a.tar -b 40 h; stat -c '%a %s' a.tar; T -tf a.tar`,
      ),
      ["600 10240", "600 20480", "f", "g", "h"],
    );
  },
);

// A block device takes the same way, but not every machine lends one.
diskTest("only a regular file is edited", async (cwd) => {
  const refusal =
    'tartan: Cannot edit "fifo": it is not a regular file; copy the archive into one';
  assertEquals(
    await lines(
      cwd,
      `touch f; mkfifo fifo; exec 4<>fifo
      for flag in -r -u; do T $flag -f fifo f 2>&1 || echo $?; done
      read -t 0 -u 4 || stat -c %F fifo`,
    ),
    [refusal, "2", refusal, "2", "fifo"],
  );
});

diskTest(
  "-f with a final slash leaves the file of that name alone",
  async (cwd) => {
    assertEquals(
      await lines(
        cwd,
        `echo precious >out; touch f
      for flag in -c -r -u; do T $flag -f out/ f 2>/dev/null || echo $?; done; cat out`,
      ),
      ["2", "2", "2", "precious"],
    );
  },
);

diskTest(
  "--one-top-level writes nothing outside that directory",
  async (cwd) => {
    Deno.writeFileSync(
      `${cwd}/pkg.tar`,
      archiveOf(symlink("up", ".."), { path: "up/notes", body: "theirs" }),
    );
    assertEquals(
      await lines(
        cwd,
        `mkdir o; echo mine >o/notes
      T -xf pkg.tar -C o --one-top-level 2>/dev/null || echo $?; cat o/notes`,
      ),
      ["2", "mine"],
    );
  },
);

diskTest(
  "-c writes into an empty file that its caller holds open",
  async (cwd) => {
    assertEquals(
      await lines(
        cwd,
        "touch f a.tar; exec 4<a.tar; T -cf a.tar f; cat <&4 >b.tar; T -tf b.tar",
      ),
      ["f"],
    );
  },
);

diskTest("-P -C takes link/.. as the kernel does", async (cwd) => {
  assertEquals(
    await lines(
      cwd,
      `mkdir -p real/inner; ln -s real/inner link; touch f; T -cf a.tar --remove-files f
      T -xPf a.tar -C link/..; find . -name f`,
    ),
    ["./real/f"],
  );
});

diskTest(
  "--delete succeeds in a directory that cannot be listed",
  async (cwd) => {
    // Without these two, root is held to a mode like anyone else.
    const user = IS_ROOT
      ? "setpriv --bounding-set=-dac_override,-dac_read_search"
      : "";
    assertEquals(
      await lines(
        cwd,
        `touch f g; mkdir box; T -cf box/a.tar f g; chmod 333 box
      ${user} ${command().join(" ")} --delete -f box/a.tar f; T -tf box/a.tar`,
      ),
      ["g"],
    );
  },
  ["setpriv"],
);

diskTest(
  "a file that shrinks gives status 1, and 0 with --ignore-failed-read",
  async (cwd) => {
    // The pipe holds the command up, long before the end of the file.
    assertEquals(
      await lines(
        cwd,
        `for flag in "" --ignore-failed-read; do
        head -c 32M /dev/zero >big
        ${command().join(" ")} -cf - $flag big 2>said |
          { head -c 1024; : >big; cat; } >/dev/null && echo 0 || echo $?
        grep -c big said
      done`,
      ),
      ["1", "1", "0", "1"],
    );
  },
);

diskTest(
  "--remove-files leaves what is skipped as the archive",
  async (cwd) => {
    assertEquals(
      await lines(
        cwd,
        `mkdir d store; echo old >store/x.tar; ln store/x.tar d; ln -s store/x.tar latest
      T -cf latest --remove-files d 2>/dev/null || cat d/x.tar`,
      ),
      ["old"],
    );
  },
);
