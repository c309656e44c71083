import { assertEquals, assertThrows } from "@std/assert";
import { aclBytes, aclText } from "../../../io/fs/system/acl.ts";
import {
  type Attributes,
  loadAttributes,
} from "../../../io/fs/system/attributes.ts";
import { TarError, type TarMetadata } from "../../../mod.ts";
import {
  diskTest,
  DROP_ROOT,
  IS_ROOT,
  ROOT,
  run,
  script,
  sh,
} from "../../support/system.ts";

const bytes = (text: string) => new TextEncoder().encode(text);
const entry = (fields: object) =>
  ({ path: "name", type: "file", mode: 0o644, ...fields }) as TarMetadata;
const IMPORT =
  `import { loadAttributes } from "${ROOT}/io/fs/system/attributes.ts";`;

function attributeTest(
  name: string,
  body: (cwd: string, attributes: Attributes) => unknown,
) {
  diskTest(name, async (cwd) => {
    const attributes = loadAttributes({ xattrs: true, acls: true });
    try {
      await body(cwd, attributes);
    } finally {
      attributes.close();
    }
  }, ["setfacl", "setfattr", "setcap"]);
}

attributeTest("attributes and ACLs are copied whole", async (cwd, all) => {
  await sh(
    `mkdir -p {a,b}/d; touch {a,b}/f; cd a
    setfattr -n user.z -v 0x00ff0a f; setfattr -n user.é f
    setfacl -m u:1234:rw,g:7:r f; setfacl -dm u:5:rx d
    ${IS_ROOT ? "setcap cap_net_raw+ep f" : ""}`,
    { cwd },
  );
  const [file, directory] = [entry({}), entry({ type: "directory" })];
  for (const [name, each] of [["f", file], ["d", directory]] as const) {
    all.read(`${cwd}/a/${name}`, each);
    // The ACLs must get there by their text alone.
    const xattrs = [...each.xattrs!].filter(([key]) => !key.includes("acl"));
    all.apply(`${cwd}/b/${name}`, { ...each, xattrs: new Map(xattrs) });
  }
  const dump = async (side: string) =>
    (await sh(`cd ${side}; getfattr -dm- -e hex f d`, { cwd })).out;
  assertEquals(await dump("b"), await dump("a"));
  assertEquals([...file.xattrs!.keys()].slice(-2), ["user.z", "user.é"]);
  assertEquals(
    `${file.pax!.get("SCHILY.acl.access")}\n`,
    (await sh("getfacl -cn a/f", { cwd })).out,
  );
});

attributeTest("nothing goes through a symlink", async (cwd, all) => {
  await sh("touch f; setfattr -n user.a -v 1 f; ln -s f link; ln -s no gap", {
    cwd,
  });
  const link = entry({ type: "symlink" });
  all.read(`${cwd}/link`, link);
  assertEquals(link.xattrs, undefined);
  const acl = "user::rwx,group::rwx,other::rwx";
  const claims = [
    { xattrs: new Map([["user.b", bytes("2")]]) },
    { pax: new Map([["SCHILY.acl.access", acl]]) },
  ];
  for (const claim of claims) {
    assertThrows(() => all.apply(`${cwd}/link`, entry(claim)), TarError);
  }
  const { cause } = assertThrows(
    () => all.makeSpecial(`${cwd}/gap`, entry({ type: "fifo" })),
    TarError,
  );
  assertEquals((cause as { code: string }).code, "EEXIST");
  const { out } = await sh("getfattr -d f; ls; test ! -x f", { cwd });
  assertEquals(out, '# file: f\nuser.a="1"\n\nf\ngap\nlink\n');
});

attributeTest("a bad attribute costs only itself", async (cwd, all) => {
  await sh("touch f", { cwd });
  const names = ["odd.a", "user.cut\0here", "user.b"];
  const xattrs = new Map(names.map((name) => [name, bytes("1")]));
  assertThrows(
    () => all.apply(`${cwd}/f`, entry({ xattrs })),
    TarError,
    'Cannot set the attribute "odd.a" of "name": operation not supported',
  );
  const { out } = await sh("getfattr -d f", { cwd });
  assertEquals(out, '# file: f\nuser.b="1"\n\n');
});

attributeTest("an inherited ACL is removed", async (cwd, all) => {
  await sh("setfacl -dm u:5:rwx .; mkdir d", { cwd });
  all.apply(`${cwd}/d`, entry({ type: "directory" }));
  assertEquals((await sh("getfacl -s d", { cwd })).out, "");
});

attributeTest("FIFOs and devices are made", async (cwd, all) => {
  all.makeSpecial(`${cwd}/p`, entry({ type: "fifo", mode: 0o600 }));
  assertEquals((await sh("stat -c %A p", { cwd })).out, "prw-------\n");
  const make = (devMajor: number) =>
    all.makeSpecial(
      `${cwd}/b`,
      entry({ type: "block-device", mode: 0, devMajor, devMinor: 0xabcde }),
    );
  assertThrows(() => make(0x1000), TarError, "no device number");
  if (!IS_ROOT) return assertThrows(() => make(1), TarError, "not permitted");
  make(0xfed);
  const { out } = await sh("stat -c '%A %t %T' b", { cwd });
  assertEquals(out, "b--------- fed abcde\n");
});

attributeTest("a user's read-only file gets its attributes", async (cwd) => {
  Deno.chmodSync(cwd, 0o777);
  const { err } = await run(
    script(
      cwd,
      `${IMPORT} const all = loadAttributes({ xattrs: true }); ${DROP_ROOT}
      Deno.writeTextFileSync("f", "", { mode: 0o444 });
      all.apply("f", { type: "file", xattrs: new Map([["user.a", Uint8Array.of(49)]]) });`,
    ),
    { cwd },
  );
  const { out } = await sh("getfattr --only-values f; stat -c ' %a' f", {
    cwd,
  });
  assertEquals([err, out], ["", "1 444\n"]);
});

diskTest("the permission is named, and may be scoped to libc", async (cwd) => {
  const code = `${IMPORT} try {
    loadAttributes({ specialFiles: true }).makeSpecial(".", { path: ".", type: "fifo" });
  } catch (error) { console.log(error.code, error.message); }`;
  const say = async (...flags: string[]) =>
    (await run(script(cwd, code, flags), { cwd })).out;
  assertEquals(
    await say(),
    "unsupported Cannot use specialFiles: that needs --allow-ffi\n",
  );
  assertEquals(
    await say(`--allow-ffi=/lib/${Deno.build.arch}-linux-gnu/libc.so.6`),
    'io Cannot make the fifo ".": file exists\n',
  );
});

Deno.test("an ACL is read as each tar writes it", () => {
  const idOf = (_: string, name: string) => name === "ann" ? 9 : undefined;
  assertEquals(
    aclText(aclBytes("o:r,u::rw-,user:bo:r--:12,user:ann:x:3 #c\nm::rx", idOf)),
    "user::rw-\nuser:9:--x\nuser:12:r--\nmask::r-x\nother::r--\n",
  );
  assertThrows(() => aclBytes("user:bo:r--", idOf), Error, 'no user "bo"');
  assertThrows(() => aclBytes("user:4294967296:r", idOf), Error, "no user");
  assertThrows(() => aclBytes("mask:7:r", idOf), Error, "is not a rule");
});
