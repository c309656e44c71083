// Real programs and recipes, with us as `tar` on the PATH.

import { assertEquals, assertMatch } from "@std/assert";
import { diskTest, IS_ROOT, sh } from "../support/system.ts";
import { makeTree } from "../support/tree.ts";
import { command } from "./command.ts";

/** Every path below the present directory, with all that a tar can keep of it. */
const DUMP = `dump() { (cd "$1"
  find . -mindepth 1 -printf '%p %y %m %U:%G %n %Ts %l\\n' | sort
  find . -type f -exec sha256sum {} + | sort
  find . -type c -exec stat -c '%n %t,%T' {} +
  find . -mindepth 1 | sort | xargs -d '\\n' getfattr -hdm- -e hex); }`;

/** Puts us in `directory`/bin as `tar`. */
function install(directory: string) {
  Deno.mkdirSync(`${directory}/bin`);
  Deno.writeTextFileSync(
    `${directory}/bin/tar`,
    `#!/bin/sh\necho >>${directory}/calls\nexec ${command().join(" ")} "$@"\n`,
    { mode: 0o755 },
  );
}

/** Runs a script with each tar, and expects the same output and `calls` calls of ours. */
function standsIn(
  name: string,
  calls: number,
  script: string,
  needs: string[],
) {
  diskTest(`${name} gives what it does with GNU tar`, async (directory) => {
    install(directory);
    const [gnu, ours] = await Promise.all(["gnu", "own"].map(async (side) => {
      const cwd = `${directory}/${side}`;
      Deno.mkdirSync(cwd);
      await makeTree(cwd);
      const path = side === "own" ? `PATH=${directory}/bin:$PATH` : "";
      return (await sh(`${path}\n${DUMP}\n${script}`, { cwd })).out;
    }));
    assertMatch(gnu, /tree\/lib\/twin/);
    assertEquals(ours.split("\n"), gnu.split("\n"));
    assertEquals(Deno.statSync(`${directory}/calls`).size, calls);
  }, ["GNU tar", "getfattr", ...needs]);
}

standsIn(
  "dpkg-deb",
  6,
  `mkdir -p p/DEBIAN; mv tree p
  printf 'Package: p\\nVersion: 1\\nArchitecture: all\\nMaintainer: none\\nDescription: p\\n' >p/DEBIAN/control
  SOURCE_DATE_EPOCH=1650000000 dpkg-deb -Zgzip --root-owner-group -b p p.deb
  sha256sum p.deb; dpkg-deb -c p.deb; dpkg-deb -f p.deb Version; dpkg-deb -X p.deb y; dpkg-deb -x p.deb x
  # Symlinks come last in a package, and GNU tar lets them change their directory's time.
  touch -d @5 x/tree/bin; dump x`,
  ["dpkg-deb"],
);

standsIn(
  "dpkg-source",
  2,
  `mkdir -p p-1/{debian/source,.git}; mv tree p-1; touch p-1/{.git/HEAD,a.o,b~}
  echo '3.0 (native)' >p-1/debian/source/format; printf '#!/bin/sh\\n' >p-1/debian/rules
  printf 'Source: p\\nStandards-Version: 4.6.2\\nMaintainer: none <none@localhost>\\n\\nPackage: p\\nArchitecture: all\\n' >p-1/debian/control
  printf 'p (1) unstable; urgency=low\\n\\n  * First.\\n\\n -- none <none@localhost>  Fri, 15 Apr 2022 05:20:00 +0000\\n' >p-1/debian/changelog
  dpkg-source -Zgzip -b p-1; cat p_1.dsc; dpkg-source --no-check -x p_1.dsc x; dump x`,
  ["dpkg-source"],
);

standsIn(
  "actions/cache",
  5,
  `mkdir work; mv tree work; echo home >home; touch -d @5 home
  printf 'tree\\n../home\\n' >manifest.txt
  tar --posix -cf cache.tzst --exclude cache.tzst -P -C "$PWD/work" --files-from manifest.txt --use-compress-program 'zstdmt --long=30'
  tar --posix -cf cache.tgz --exclude cache.tgz -P -C "$PWD/work" --files-from manifest.txt --force-local -z
  tar -tf cache.tzst -P --use-compress-program 'unzstd --long=30' | sort
  mkdir -p {a,b}/work
  tar -xf cache.tzst -P -C "$PWD/a/work" --use-compress-program 'unzstd --long=30'
  tar -xf cache.tgz -P -C "$PWD/b/work" --force-local --delay-directory-restore -z
  touch -d @5 {a,b}/work; dump a; dump b`,
  ["zstdmt"],
);

standsIn(
  "upload-pages-artifact",
  1,
  `mkdir -p site/{.git,.github} x; mv tree site; rm site/tree/dangling; touch -d @5 site/{.env,.git/HEAD,tree}
  tar --dereference --hard-dereference --directory site -cvf artifact.tar --exclude=.git --exclude=.github --exclude='.[^/]*' . | sort
  command -p tar -xf artifact.tar -C x; dump x`,
  [],
);

diskTest(
  "the reproducible-builds recipe gives the same bytes twice",
  async (cwd) => {
    install(cwd);
    const build = async (side: string, change: string) => {
      Deno.mkdirSync(`${cwd}/${side}`);
      await makeTree(`${cwd}/${side}`);
      const { out } = await sh(
        `cd ${side}; ${change}
      ../bin/tar --sort=name --mtime=@1650000000 --clamp-mtime --owner=0 --group=0 --numeric-owner --mode=go=rX,u+rw,a-s \\
        --pax-option=exthdr.name=%d/PaxHeaders/%f,delete=atime,delete=ctime -cf product.tar tree
      tar -df product.tar tree/lib/big | grep -v 'Mod time\\|id differs' || :; sha256sum product.tar`,
        { cwd },
      );
      return out;
    };
    const first = await build("a", ":");
    assertMatch(first, /^\w{64} {2}product.tar\n$/);
    assertEquals(
      await build(
        "b",
        `find tree -type f -exec touch {} +; chmod g+w tree/a.txt; ${
          IS_ROOT ? "chown -R 7:7 tree" : ":"
        }`,
      ),
      first,
    );
  },
  ["GNU tar"],
);

diskTest("a root file system goes to GNU tar and back whole", async (cwd) => {
  install(cwd);
  const all = "--xattrs --xattrs-include='*' --acls --numeric-owner";
  const { out } = await sh(
    `${DUMP}; mkdir -p root/{usr/{bin,lib,sbin},dev,run,var/log/journal} gnu back direct
    for each in bin lib sbin; do ln -s usr/$each root/$each; done
    for package in dash libcap2-bin; do
      dpkg -L $package | grep '^/.[^.]' | xargs -d '\\n' ls -d 2>/dev/null |
        tar -ch --no-recursion -T - 2>/dev/null | bin/tar -xhC root || test -x root/bin/dash
    done
    cd root; test -L bin -a -x usr/bin/dash -a -x usr/sbin/setcap
    mkfifo run/initctl; setfattr -n user.note -v 0x00ff usr/bin/dash; ln usr/bin/dash usr/bin/ash
    setfacl -m g:4:rx,d:g:4:rx var/log/journal; setfacl -m u:1234:r run/initctl; chmod g+s var/log/journal
    ${
      IS_ROOT
        ? "mknod -m 666 dev/null c 1 3; chown 7:8 usr/sbin/getcap; setcap cap_net_raw+ep usr/sbin/getcap; setfattr -hn trusted.a -v 1 bin"
        : ""
    }
    cd ..; bin/tar ${all} -cf ours.tar -C root .; tar ${all} -xpf ours.tar -C gnu
    tar ${all} -cf theirs.tar -C gnu .; bin/tar ${all} -xpf theirs.tar -C back
    diff <(dump root) <(dump gnu); diff <(dump root) <(dump back); dump back
    bin/tar -xf theirs.tar -C direct 2>&1; bin/tar --xattrs -xf theirs.tar -C direct 2>&1`,
    { cwd },
  );
  assertMatch(out, /initctl p .*system.posix_acl_default=0x/s);
  if (IS_ROOT) assertMatch(out, /null 1,3.*security.capability=0x/s);
  assertMatch(out, /add --xattrs to apply.*add --xattrs-include='\*'/s);
  assertMatch(out, /add --acls to apply/);
}, ["GNU tar", "dpkg", "getfattr", "setfacl", "setcap"]);
