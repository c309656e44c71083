// Everyday lines, run by GNU tar and by us, each in a copy of the same scene.

import { assertEquals } from "@std/assert";
import { FLAGS } from "../../cli/parse/flags.ts";
import {
  diskTest,
  HAS_ZSTD,
  removeTree,
  ROOT,
  run,
  sh,
  snapshot,
} from "../support/system.ts";
import { makeTree } from "../support/tree.ts";
import { command, residentCommand } from "./command.ts";

// T is the tar under test. `made` is a new archive as GNU tar lists it.
const LINES = String.raw`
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
T -xf a.tar -C out --strip 2 tree/lib --exclude=twin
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
touch -d @5 n 'n ' 'tree/bin/ '; tar rf a.tar n 'n ' 'tree/bin/ '; T --delete -f a.tar 'n ' 'tree/bin/ '; tar tf a.tar; touch -d @5 tree/bin
mkdir n 'n '; tar rf a.tar n 'n '; rmdir n 'n '; T --delete -f a.tar 'n /'; tar tf a.tar
T -chf n.tar tree/bin/x; T -dhf n.tar; T -dhf a.tar tree/dangling; T -df n.tar
T -tf a.tar --occurrence --ignore-case TREE/BIN
for e in 's/.*/new-&/g' 's,[^/]*$,X,g'; do T -tf a.tar --transform "$e" --show-transformed tree/a.txt; done
ln -s tree/lib li; tar cPf o.tar li/../a.txt; rm tree/a.txt; T xPf o.tar; touch -hd @5 li tree
T -df a.tar
echo b >tree/lib/x; chmod 700 tree/b.log; echo more >>tree/lib/big; T -df a.tar
rm tree/b.log; T -df a.tar
ln -sfn other tree/bin/x; rm tree/lib/twin; cp -p tree/a.txt tree/lib/twin; T -dvf a.tar tree/bin tree/lib/twin
T -tf a.tar --exclude='*/' --exclude='[z-a]' --exclude='[[:digit:]-]'
ln -s tree/lib li; T -xf a.tar -C li/.. tree/a.txt
T --cr --use=gzip --num -f n.tgz -- tree/a.txt; gzip -t n.tgz; made n.tgz
T -tf a.tar -b 1 -Bn --force-local --no-selinux tree/a.txt
TAR_OPTIONS="--exclude=.env --exclude 'd*' --sort=name"; export TAR_OPTIONS; touch -d @5 tree/bin/.env tree/bin; T cf n.tar tree; made n.tar
TAR_OPTIONS=stray T -tf a.tar
T -tf a.tar --anchored --exclude=lib --exclude=tree/bin --no-anchored --exclude=locked
T -tf a.tar --exclude='z*' --no-wildcards --exclude='*.log' --ignore-case --exclude=LIB --no-ignore-case --exclude=BIN
T -tf a.tar --no-wildcards-match-slash --exclude='t*x' --wildcards-match-slash --exclude='t*run'
T -tf a.tar --no-anchored x --ignore-case B.LOG --anchored --wildcards --no-wildcards-match-slash '*/Z*'
T -rf a.tar tree/bin/run --mtime=@7; T -tvf a.tar --occurrence=2 tree/bin/run; T -tvf a.tar --occurrence tree/bin
T -tf a.tar --occurrence=2 tree/a.txt
mkdir -p w/s; touch w/{a.log,b.o,c,s/d.log}; echo '*.log' >w/.gitignore; echo '*.o' >w/.ig; T --sort=name -cvf n.tar --exclude-vcs-ignores --exclude-ignore=.ig w; rm -r w
mkdir -p v/{.git,CVS,src}; touch v/{.git/HEAD,.gitignore,.github,a~,.#b,src/.hgtags}; T --sort=name -cvf n.tar --exclude-vcs --exclude-backups v; rm -r v
mkdir -p v/{a,b,c,d}; touch v/{a,b,c,d}/{f,CACHEDIR.TAG} v/a/A v/b/B v/c/C; T --sort=name -cvf n.tar --exclude-tag=A --exclude-tag-under=B --exclude-tag-all=C --exclude-caches-all v; rm -r v
echo 'Signature: 8a477f597d28d172789f06886806bc55' >tree/lib/CACHEDIR.TAG; for f in --exclude-caches --exclude-caches-under --exclude-caches-all; do T --sort=name -cvf n.tar $f tree/lib; done
touch ./-v 'a\n' $'b\t'; printf '%s\n' -v 'a\n' >l; T -cvf n.tar --add-file=-v --no-unquote --null --no-null --verbatim-files-from -T l --unquote 'b\t'
touch -d @1750000000 tree/lib/x; T --sort=name -cvf n.tar --newer-mtime=@1750000000 tree/lib; T -tf a.tar --newer-mtime=2021-01-01 tree/lib
T -cvf n.tar -N @1750000000 tree/a.txt; T -cvf n.tar --after-date=tomorrow tree/a.txt
T --sort=name -cvf n.tar "$PWD/tree/bin" | sed "s,$PWD,PWD,"; cd out; T -cvf ../n.tar ../tree/a.txt ./../list
T --sort=name -cvf n.tar --transform 's,^tree,pkg-1,' tree/{bin,a.txt,lib}; made n.tar
T --sort=name -cvf n.tar --xform 's,^,/usr/,S' --xform 's/x$/\U&/;s/n/N/' --show-stored-names tree/bin; tar -tvPf n.tar
T -xvf a.tar -C out --transform 's/tree/a\/b/;s/lib/usr/' --strip-components=1 --show-transformed-names
T -tf a.tar --transform s/e/E/g tree/bin; T -tvf a.tar --transform s/e/E/g --show-transformed tree/a.txt tree/lib
cp -a tree pkg; T -df a.tar --transform 's/^tree/pkg/' tree/a.txt; echo >pkg/b.log; T -df a.tar --transform 's/^tree/pkg/' tree/b.log
T -cf n.tar --transform 's/(/' tree
T -xf a.tgz -C out --one-top-level tree/bin; T -xf a.tar -C out --one-top-level=tree tree/b.log
T -xvf a.tar -C out --one-top-level=top --strip-components=2 --show-transformed-names tree/bin/run
T -x --one-top-level <a.tar
T --sort=name -cf n.tar --mode=go=rX,u+rw,a-s tree; made n.tar; T -cf n.tar --mode 640 tree/empty; made n.tar
T --sort=name -cf n.tar --mtime=@1650000000 --clamp-mtime tree/lib; made n.tar
T -cf n.tar --clamp-mtime tree
T -cf n.tar --mtime='Thu, 21 Dec 2000 16:01:07 +0200' tree/a.txt; made n.tar
T --sort=name -cf n.tar --hard-dereference tree/a.txt tree/lib; made n.tar
T -chf n.tar --hard-dereference tree/lib/x tree/bin/x; made n.tar
ln -P tree/bin/x tree/y; T -cf n.tar tree/b.log tree/b.log tree/bin/x tree/y; made n.tar
mkdir v; ln -s /proc/sys/fs v/other; T -chvf n.tar --one-file-system v
T -cf n.tar --ignore-failed-read nope tree/a.txt; made n.tar
T --sort=name -cf n.tar --remove-files tree/lib tree/bin tree/a.txt; made n.tar
T -cf n.tar --remove-files --exclude=big tree/lib
T -rf a.tar --remove-files list; T -uf a.tar --remove-files patterns tree/b.log
T chof n.tar tree/a.txt; made n.tar; head -c 265 n.tar | tail -c 8 | od -c
T -cf n.tar --old-archive tree/a.txt; made n.tar; T -cf n.tar --posix tree/a.txt; head -c 157 n.tar | tail -c 1
T -cf n.tar --pax-option=exthdr.name=%d/PaxHeaders/%f,delete=atime,comment:=hi,gname:=ann tree/a.txt; made n.tar; grep -aoE '(atime|comment)=.*' n.tar
T -cf n.tar --format=gnu --pax-option=delete=atime tree/a.txt
mkdir tree/$(printf %095d 0); touch -d @5 tree/0* tree; T --sort=name -cHgnu tree | cksum; T --sort=name -cHgnu --numeric-owner --mtime=@9 -z tree | zcat | cksum
T -cb 7 tree/a.txt | wc -c; T -cz --record-size=4K tree/a.txt | zcat | wc -c; T -cf n.tar -b 9 list; T -rf n.tar -b 9 tree/lib/big; wc -c <n.tar
tar cf o.tar list; T -Af a.tar o.tar; tar tf a.tar; tar xOf a.tar list; tar df a.tar
T -Af a.tar nope.tar
T --lzma -cf n.tlz list; tar --lzma -tf n.tlz; T --lzma -tf n.tlz; for f in --lzip --lzop -Z --ungzip; do T -cf n.tzz $f tree/a.txt; head -c 2 n.tzz | od -An -tx1; T -tf n.tzz $f; tar -tf n.tzz $f; done
tar -cZf n.taZ tree/bin; T -xf n.taZ -C out; lz4 -q <a.tar >n.tlz; T -I lz4 -tf n.tlz
T -caf n.tgz --no-auto-compress tree/a.txt; head -c 10 n.tgz
touch -d @1700000000.25 tree/a.txt; tar -cf o.tar --posix tree/{zero,a.txt,b.log}; export TZ=XXX-9; T -tvf o.tar --full-time; T -tf o.tar --utc
T -cf n.tar --checkpoint=10 tree/lib/big 2>&1 | cut -d: -f2; T -xf n.tar -C out -b 10 --checkpoint=.5; T -xOf n.tar --checkpoint --checkpoint-action='echo=%s %u' 2>&1 >/dev/null | cut -d: -f2
T -cf tree/empty/n.tar --warning=no-ignore-archive tree/empty 2>&1; T -tf a.tar --warning=none --warning=timestamp tree/bin
T -tf a.tar --warning=no-such
T -xf a.tar -C out; echo mine >out/tree/b.log; echo old >out/tree/lib/x; touch -d @5 out/tree/lib/x; T -xf a.tar -C out --keep-newer-files tree/b.log tree/lib/x
T -xf a.tar -C out; echo mine | tee out/tree/b.log >out/tree/lib/x; T -xf a.tar -C out --overwrite tree/b.log; T -xUf a.tar -C out tree/lib/x; touch out/tree{,/lib}
mkdir -p out/tree/{bin,empty}; chmod 700 out/tree/*; T -xf a.tar -C out --no-overwrite-dir tree/bin; T -xf a.tar -C out --overwrite-dir tree/empty; touch out/tree/bin
T -xf a.tar -C out --no-delay-directory-restore --delay-directory-restore
mkdir -p out/tree/usr; ln -s usr out/tree/lib; T -xf a.tar -C out tree/lib/x
mkdir -p out/tree/usr; ln -s usr out/tree/lib; T -xf a.tar -C out tree/lib tree/a.txt
mkdir -p out/tree/usr; ln -s usr out/tree/lib; T -xf a.tar -C out --keep-directory-symlink tree/lib tree/a.txt
mkdir -p out/tree/usr; ln -s "$PWD/out/tree/usr" out/tree/lib; T -xhf a.tar -C out tree/lib tree/a.txt; rm out/tree/lib; touch out/tree/usr
mkdir out/tree side; ln -s ../../side out/tree/lib; T -xPf a.tar -C out tree/lib/x
ln -s tree/bin li; T --sort=name -cvf n.tar -C li .; T -df n.tar -C li; T -uvf n.tar -C li .; ln -s out lo; T -xf n.tar -C lo; touch out
ln -s tree/bin li; T --sort=name -cvf n.tar li/.; T -df n.tar; T -uvf n.tar li/.; rm tree/bin/run; T -xf n.tar; T -xPf n.tar
mkfifo p; test $UID != 0 || mknod p0 c 1 3; touch -d @5 p*; T -cf n.tar p*; made n.tar; T -xf n.tar -C out; stat -c '%F %t,%T' out/*
setfattr -n user.a -v 1 list; setfattr -n user.b -v 2 list; T -cf n.tar --xattrs --xattrs-exclude='*.b' list; T -xf n.tar -C out --xattrs; getfattr -d out/list
setfattr -n user.a -v 1 list; setfattr -n user.b -v 2 list; tar -cf o.tar --xattrs list; T -xf o.tar -C out --xattrs-include='*.b'; getfattr -d out/list; T -xf o.tar -C out --xattrs --no-xattrs; getfattr -d out/list
setfacl -m u:daemon:rw,g:4321:r tree/zero; setfacl -m u:7:r,d:u:1234:x tree/empty; T -cf n.tar --acls tree/{zero,empty,b.log}; tar -tvvf n.tar --acls; T -xf n.tar -C out --acls; getfacl out/tree/*; T -xf n.tar -C out --acls --no-acls tree/zero; getfacl out/tree/zero
setfacl -m u:1234:r tree/zero; setfattr -n user.a -v 1 tree/b.log; tar -cf o.tar --acls --xattrs tree/{zero,a.txt,b.log}; T -tvvf o.tar --acls --xattrs
T -tf a.tar --no-recursion --recursion tree/bin; T -xf a.tar -C out --same-owner tree/bin
T -cxf a.tar
T -f a.tar
${
  HAS_ZSTD
    ? "T --zstd -cf n.tzst tree/a.txt; zstd -qt n.tzst; T -tf n.tzst"
    : "tar --zstd -cf n.tzst tree/a.txt; T -I zstd -tf n.tzst"
}
`.trim().split("\n");

// deno-fmt-ignore
const NEEDS = Object.entries({
  xz: /xz|Jf|lzma/, bzip2: /bz/, zstd: /zstd/, lzip: /lzip/, lzop: /lzop/, lz4: /lz4/,
  compress: /Z/, setfattr: /setfattr/, setfacl: /setfacl/,
});

/** A line that gives T a pipe, a redirection or a variable starts a real process. */
const NEEDS_PROCESS = /\| T |\bT [^;]*([<>]| \| )|[A-Z]=|umask/;
const resident = residentCommand();

let scene: string | undefined;
Deno.test.afterAll(() => scene ? removeTree(scene) : undefined);

/** What each line gets a copy of. */
async function makeScene() {
  const cwd = Deno.makeTempDirSync();
  await makeTree(cwd);
  await sh(
    `mkdir out; tar --sort=name -Scf a.tar tree; gzip <a.tar >a.tgz; printf 'tree/bin\\ntree/b.log\\n' >list; echo '*.log' >patterns
    touch -d @1700000000 list patterns; chmod 755 .`,
    { cwd },
  );
  return cwd;
}

async function outcome(body: string, line: string, cwd: string) {
  const preamble = `T() { ${body}; }; made() { tar -tvf "$1" --full-time; }`;
  const { code, out } = await run(
    ["bash", "-eo", "pipefail", "-c", `${preamble}; ${line}`],
    { cwd },
  );
  // Archives are compared by their listings, since the bytes may differ.
  const files = snapshot(cwd, { full: true }).filter((each) =>
    !/\.t\w+: /.test(each) || /\.txt/.test(each)
  );
  return { code, out, files };
}

for (const line of LINES) {
  const needs = NEEDS.flatMap(([name, sign]) => sign.test(line) ? name : []);
  diskTest(`as GNU tar: ${line.replace(ROOT, ".")}`, async (directory) => {
    scene ??= await makeScene();
    await sh(`cp -a ${scene} gnu; cp -a ${scene} own`, { cwd: directory });
    const own = NEEDS_PROCESS.test(line)
      ? `${command().join(" ")} "$@"`
      : resident.body();
    const [gnu, ours] = await Promise.all([
      outcome('tar "$@"', line, `${directory}/gnu`),
      outcome(own, line, `${directory}/own`),
    ]);
    assertEquals(ours, gnu);
  }, ["GNU tar", ...needs]);
}

Deno.test("every flag that GNU tar has too is in some line", () => {
  const all = LINES.join("\n");
  const isUsed = (name: string, letter: string) =>
    new RegExp(`--${name}(?![\\w-])`).test(all) ||
    (letter !== "" && new RegExp(` -[a-zA-Z]*[${letter}]`).test(all));
  const unused = Object.entries(FLAGS).filter(([name, [letter]]) =>
    !isUsed(name, letter)
  );
  assertEquals(
    unused.map(([name]) => name).join(" "),
    "detect inspect allow-missing-end fsync make-index use-index reproducible json totals help version no-ignore-zeros",
  );
});
