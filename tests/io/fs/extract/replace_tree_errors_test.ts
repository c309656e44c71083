// When `atomic: "replace"` cannot go on, its error says where the old files are.

import { assert, assertEquals } from "@std/assert";
import { extract } from "../../../../io/fs/mod.ts";
import {
  type Listener,
  listening,
  systemError,
} from "../../../generated/disk/system_calls.ts";
import { archiveOf, fails } from "../../../support/archives.ts";
import {
  diskTest,
  run,
  script,
  sh,
  snapshot,
} from "../../../support/system.ts";

const RELEASE = archiveOf({ path: "run", body: "v2" });
const INSTALL = "mkdir -p app/lib; printf v1 >app/lib/gone; printf v1 >app/run";
const OLD = ["lib/", "lib/gone: v1", "run: v1"];

/** Replaces `app` while `inject` makes calls fail. Returns the directories that the error names, beside `app`. */
async function namedAfter(cwd: string, inject: Listener, says: string) {
  const options = { atomic: "replace", fsync: true } as const;
  const { message } = await fails(
    () => listening(inject, () => extract(RELEASE, `${cwd}/app`, options)),
    "io",
    says,
  );
  return Array.from(Deno.readDirSync(cwd), ({ name }) => `${cwd}/${name}`)
    .filter((path) => path !== `${cwd}/app` && message.includes(path));
}

diskTest(
  "if the last fsync fails, the error names the old tree",
  async (cwd) => {
    await sh(INSTALL, { cwd });
    let isInPlace = false;
    const named = await namedAfter(cwd, (call, [, to]) => {
      if (call === "rename" && to === `${cwd}/app`) isInPlace = true;
      if (isInPlace && /^f?sync/.test(call)) throw systemError("EIO");
    }, "the new tree is in place");
    assertEquals(snapshot(`${cwd}/app`), ["run: v2"]);
    assertEquals(named.map((path) => snapshot(path)), [OLD]);
  },
);

diskTest(
  "if old files cannot be moved back, the error names both of their places",
  async (cwd) => {
    await sh(`${INSTALL}; chmod 751 app`, { cwd });
    let renames = 0;
    const named = await namedAfter(cwd, (call, [from]) => {
      // A new directory cannot get the old mode, so the old one is emptied and refilled.
      if (call === "chmod") throw systemError("EPERM");
      if (call !== "rename") return;
      if (renames === 0 && from !== `${cwd}/app`) return;
      renames++;
      // By now `app` has been renamed, and one of its two children has been moved out.
      if (renames > 2) throw systemError("EIO");
    }, "its old files are now in");
    assertEquals(named.length, 2);
    assertEquals(named.flatMap((path) => snapshot(path)).sort(), OLD);
  },
);

const CAN_MOUNT = await run(["sh", "-c", "unshare -rm true"]).then(({ code }) =>
  code === 0
);

diskTest(
  "a directory that holds the working directory through a bind mount is refused",
  async (cwd) => {
    await sh(`${INSTALL}; mkdir view`, { cwd });
    const command = script(
      cwd,
      `const release = tar.buildTar([{ path: "run", body: "v2" }]);
    for (const path of ["view", "view/lib"]) {
      Deno.chdir("${cwd}/" + path);
      await fs.extract(release, "${cwd}/app", { atomic: "replace" })
        .then(() => console.log("replaced"), (error) => console.log(error.message));
    }`,
    );
    const shell = ["bash", "-ec", 'mount --bind app view; exec "$@"', "bash"];
    const { out } = await run(["unshare", "-rm", ...shell, ...command], {
      cwd,
    });
    assert(out.match(/holds the working directory/g)?.length === 2, out);
    assertEquals(snapshot(`${cwd}/app`), OLD);
  },
  CAN_MOUNT ? [] : ["mount-namespaces"],
);
