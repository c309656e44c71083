// Everyday lines, run by GNU tar and by us, each in a copy of the same scene.

import { assertEquals } from "@std/assert";
import {
  DENO_RUN,
  diskTest,
  HAS_ZSTD,
  ROOT,
  run,
  sh,
  snapshot,
} from "../support/system.ts";
import { makeTree } from "../support/tree.ts";

// T is the tar under test. `made` is a new archive as GNU tar lists it.
const LINES = `
T -tf a.tar
T tvf a.tar
T -tvf a.tar --numeric-owner
T --list --verbose --file=a.tgz
T -tvf ${ROOT}/fixtures/python.tar | grep -v 1970
T -tf a.tar tree/lib tree/a.txt
T -tf a.tar tree/a.txt nope
T -tf a.tar --wildcards '*.txt' 'tree/[a-c]?n'
T -tf a.tar '*.txt'
T -tf a.tar --exclude='*.log' --exclude lib
T -tf a.tar --no-recursion tree/lib
cat a.tar a.tar | T -tif -
cat a.tgz | T tz
T -tf missing.tar
head -c 1100 a.tar >cut.tar; T -tf cut.tar >/dev/null
T -tf list
T -xf a.tar -C out
T xzvf a.tgz -C out
T -xvvf a.tar -C out
T --extract --file a.tar --directory out --strip-components=1
T -xf a.tar -C out --strip 2 tree/lib
T -xf a.tar -C out --exclude=locked --exclude='d*'
T -xf a.tar -C out -T list
T -xf a.tar -C out -X patterns
T -xf a.tar -C out tree/a.txt nope
mkdir two; T -xf a.tar -C out tree/a.txt -C ../two tree/bin
T -xf a.tar -C nowhere
T -xOf a.tar tree/a.txt tree/lib/x
T -xmf a.tar -C out
umask 077; T -xpf a.tar -C out
umask 027; T -xf a.tar -C out --no-same-permissions --no-same-owner
mkdir out/tree; echo mine >out/tree/a.txt; T -xkf a.tar -C out tree/a.txt tree/b.log
mkdir out/tree; echo mine >out/tree/a.txt; T -xf a.tar -C out --skip-old-files tree/a.txt tree/b.log
tar cf o.tar --owner=root:77 --group=none:88 tree/bin; T -xf o.tar -C out; mkdir n; T -xf o.tar -C n --numeric-owner
tar cJf x.txz tree; T -xJf x.txz -C out
tar cjf x.tbz tree; T -xf x.tbz -C out
T -I gzip -xf a.tgz -C out
ln -s /etc/hosts tree/abs; touch -hd @5 tree/abs; tar cf o.tar tree/abs; T xf o.tar -C out
(cd tree/bin; tar cPf ../../o.tar ../a.txt run); T xf o.tar -C out
tar cPf o.tar "$PWD/tree/a.txt"; rm tree/a.txt; T xPf o.tar
T --sort=name -cf n.tar tree; made n.tar
T --sort=name -czvf n.tgz tree; gzip -t n.tgz; made n.tgz
T --sort=name -cjf n.tbz tree; bzip2 -t n.tbz; made n.tbz
T --sort=name -caf n.txz tree; xz -t n.txz; made n.txz
T --sort=name -I 'gzip -9' -cf n.tgz tree; gzip -t n.tgz
T --sort=name -cf - -C tree . | made -
T -cf n.tar -C tree a.txt -C lib x twin; made n.tar
T --sort=name -cf n.tar --exclude='*.log' --exclude=tree/lib tree; made n.tar
T --sort=name -cf n.tar -X patterns -T list; made n.tar
find tree/bin -print0 | sort -z | T -cf n.tar --null --no-recursion -T -; made n.tar
T -chf n.tar tree/bin/x; made n.tar
T -cSf n.tar tree/holes; made n.tar; test $(stat -c %s n.tar) -lt 99999
T -cf n.tar --owner=me:5 --group=0 --mtime='2020-02-03 04:05:06' tree/a.txt; made n.tar
T -cf n.tar --owner=0 --group=0 --numeric-owner --mtime=@86400 tree/a.txt; made n.tar
T -cf n.tar --mtime=2020-1-2 tree/a.txt; made n.tar
T -cf n.tar --format=v7 tree/a.txt; made n.tar
T -cf n.tar --format=ustar tree/dangling
T -cf n.tar --format=posix tree/dangling; made n.tar
cd tree/bin; T -cf ../../n.tar ../a.txt; made ../../n.tar; T -cPf - ../a.txt | tar tPf -
T -cf n.tar tree/a.txt nope tree/b.log || { made n.tar; exit 7; }
T -cf n.tar
T --sort=name -cf tree/bin/n.tar tree/bin; tar tf tree/bin/n.tar
T --sort=name -c tree/bin >tree/bin/n.tar; tar tf tree/bin/n.tar
T -rvf a.tar list; tar tf a.tar
T -rf n.tar tree/a.txt; made n.tar
T -rf a.tgz list
touch -d @1800000000 tree/b.log; T -uvf a.tar tree/b.log tree/zero; made a.tar
T --delete -f a.tar tree/bin tree/b.log; made a.tar
T --delete -f a.tar --wildcards '*.log'; made a.tar
T --delete -f a.tar nope
T -df a.tar
echo b >tree/lib/x; chmod 700 tree/b.log; echo more >>tree/lib/big; T -df a.tar
rm tree/b.log; T -df a.tar
ln -sfn other tree/bin/x; rm tree/lib/twin; cp -p tree/a.txt tree/lib/twin; T -dvf a.tar tree/bin tree/lib/twin
T -tf a.tar --exclude='*/' --exclude='[z-a]' --exclude='[[:digit:]-]'
ln -s tree/lib li; T -xf a.tar -C li/.. tree/a.txt
T -cxf a.tar
T -f a.tar
${
  HAS_ZSTD
    ? "T --zstd -cf n.tzst tree/a.txt; zstd -qt n.tzst; T -tf n.tzst"
    : ""
}
`.trim().split("\n");

const TARTAN = [Deno.execPath(), ...DENO_RUN, "-A", `${ROOT}/cli/main.ts`].join(
  " ",
);

for (const line of LINES) {
  const needs = [
    "GNU tar",
    ...[[/xz|Jf/, "xz"], [/bz/, "bzip2"], [/zstd/, "zstd"]].flatMap((
      [pattern, name],
    ) => line.match(pattern) ? `${name}` : []),
  ];
  diskTest(`as GNU tar: ${line.replace(ROOT, ".")}`, async (directory) => {
    const [gnu, ours] = await Promise.all(
      ["tar", TARTAN].map(async (program, i) => {
        const cwd = `${directory}/${i}`;
        Deno.mkdirSync(`${cwd}/out`, { recursive: true });
        await makeTree(cwd);
        await sh(
          `tar --sort=name -Scf a.tar tree; gzip <a.tar >a.tgz; printf 'tree/bin\\ntree/b.log\\n' >list; echo '*.log' >patterns`,
          { cwd },
        );
        const preamble =
          `T() { ${program} "$@"; }; made() { tar -tvf "$1" --full-time; }`;
        const { code, out } = await run([
          "bash",
          "-eo",
          "pipefail",
          "-c",
          `${preamble}; ${line}`,
        ], { cwd });
        // Archives are compared by their listings, since the bytes may differ.
        const files = snapshot(cwd, { full: true }).filter((each) =>
          !/\.t\w+: /.test(each) || /\.txt/.test(each)
        );
        return { code, out, files };
      }),
    );
    assertEquals(ours, gnu);
  }, needs);
}
