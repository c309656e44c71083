// Generated images, held against umoci. Each has many cases, a directory for each.

import { assertEquals } from "@std/assert";
import { extract } from "../../../../io/fs/mod.ts";
import { buildTar, type TarInput } from "../../../../mod.ts";
import { type Dice, rounds } from "../../../support/cases.ts";
import {
  diskTest,
  DROP_ROOT,
  IS_ROOT,
  removeTree,
  script,
  sh,
  snapshot,
} from "../../../support/system.ts";

const NAMES = ["a", "b", "c"];
const TARGETS = [...NAMES, ".", "../a", "../b", "a/b", "nowhere"];
const TYPES = ["file", "file", "directory", "symlink", "hardlink"] as const;
// Only root could look into the last two afterwards.
const MODES = [0o755, 0o750, 0o555, 0o500, ...IS_ROOT ? [0o311, 0] : []];
const ROOTLESS = IS_ROOT ? "" : "--rootless";
const NEW_IMAGE = "umoci init --layout image; umoci new --image image:x";

interface Entry {
  path: string;
  type?: typeof TYPES[number];
  mode?: number;
  mtime?: Date;
  body?: string;
  linkPath?: string;
}

/** What the layers so far have left of one case, so that the next can be valid. */
class Stack {
  readonly #types = new Map<string, Entry["type"]>();

  constructor(readonly dice: Dice, readonly top: string) {}

  /** A layer with its markers first, and the same with them anywhere. */
  next() {
    const markers = this.dice.some(0, 3, () => this.#marker()).flat();
    const entries = this.dice.some(1, 6, () => this.#entries()).flat();
    const mixed = [...entries];
    for (const marker of markers) {
      mixed.splice(this.dice.below(mixed.length + 1), 0, marker);
    }
    return { plain: [...markers, ...entries], mixed };
  }

  #pathsOf(type: Entry["type"]) {
    return [...this.#types.keys()].filter((it) => this.#types.get(it) === type);
  }

  #empty(directory: string) {
    for (const path of this.#types.keys()) {
      if (path.startsWith(`${directory}/`)) this.#types.delete(path);
    }
  }

  #marker(): Entry[] {
    const { dice } = this;
    if (this.#types.size === 0) return [];
    const directory = dice.pick(this.#pathsOf("directory"));
    const name = dice.pick([...NAMES, ".wh..opq"]);
    this.#empty(name === ".wh..opq" ? directory : `${directory}/${name}`);
    this.#types.delete(`${directory}/${name}`);
    return [{ path: `${directory}/.wh.${name}` }];
  }

  /** An entry, after those of its directories that need one, and some that do not. */
  #entries() {
    const { dice } = this;
    const entries: Entry[] = [];
    let path = this.top;
    for (const name of dice.some(1, 3, () => dice.pick(NAMES))) {
      if (this.#types.get(path) !== "directory" || dice.oneIn(4)) {
        entries.push(this.#entry(path, "directory"));
      }
      path += `/${name}`;
    }
    return [...entries, this.#entry(path, dice.pick(TYPES))];
  }

  #entry(path: string, type: Entry["type"]): Entry {
    const { dice } = this;
    const mtime = new Date(1e12 + dice.below(1e6) * 1000);
    if (type !== "directory") this.#empty(path);
    const files = this.#pathsOf("file").filter((it) => it !== path);
    if (type === "hardlink" && files.length === 0) type = "file";
    this.#types.set(path, type === "hardlink" ? "file" : type);
    if (type === "directory") {
      return { path, type, mtime, mode: dice.pick(MODES) };
    }
    if (type === "file") {
      const mode = dice.pick([0o644, 0o755, 0o400]);
      return { path, type, mtime, mode, body: `${dice.below(1e6)}` };
    }
    const linkPath = dice.pick(type === "symlink" ? TARGETS : files);
    return { path, type, mtime, linkPath };
  }
}

/** Compares one case, all but the owners. */
function assertSame(ours: string, theirs: string, context: object) {
  const [found, wanted] = [ours, theirs].map((root) =>
    snapshot(root, { full: true })
      .map((line) => line.replace(/ \d+:\d+ /, " "))
  );
  const extra = found.filter((line) => !wanted.includes(line));
  const missing = wanted.filter((line) => !found.includes(line));
  assertEquals(found, wanted, JSON.stringify({ extra, missing, ...context }));
}

diskTest(
  "generated layers give umoci's tree wherever their markers stand, with root or without",
  async (top) => {
    Deno.chmodSync(top, 0o755);
    for (const dice of rounds()) {
      const cwd = `${top}/${dice.seed}`;
      Deno.mkdirSync(cwd);
      Deno.chmodSync(cwd, 0o777);
      const cases = Array.from({ length: 40 }, (_, number) => {
        const stack = new Stack(dice, `${number}`);
        return [0, 1, 2, 3].map(() => stack.next());
      });
      const options = { layer: true, preserveModes: true };
      for (const i of [0, 1, 2, 3]) {
        for (const order of ["plain", "mixed"] as const) {
          const entries = cases.flatMap((layers) => layers[i][order]);
          const layer = buildTar(entries as TarInput<string>[]);
          Deno.writeFileSync(`${cwd}/${order}${i}.tar`, layer);
          await extract(layer, `${cwd}/${order}`, options);
        }
      }
      const asNobody = script(
        cwd,
        `const layers = [0, 1, 2, 3].map((i) => Deno.readFileSync("mixed" + i + ".tar"));
        const apply = (layer, root) => fs.extract(layer, root, ${
          JSON.stringify(options)
        });
        await apply(tar.buildTar([]), "loaded");
        ${DROP_ROOT}
        for (const layer of layers) await apply(layer, "nobody");`,
      );
      await sh(
        `${asNobody.join(" ")}; ${NEW_IMAGE}
        for layer in plain?.tar; do umoci raw add-layer --image image:x $layer; done
        umoci --log error raw unpack ${ROOTLESS} --image image:x umoci`,
        { cwd },
      );
      for (const [number, layers] of cases.entries()) {
        const story = layers.map(({ mixed }) =>
          mixed.map((it) =>
            `${it.type?.[0] ?? ""} ${it.path} ${it.linkPath ?? ""}`
          ).join()
        );
        for (const root of ["plain", "mixed", "nobody"]) {
          const context = { seed: dice.seed, root, story };
          assertSame(
            `${cwd}/${root}/${number}`,
            `${cwd}/umoci/${number}`,
            context,
          );
        }
      }
      await removeTree(cwd);
    }
  },
  ["umoci"],
);

/** Replaces or removes something below a directory. */
function change(dice: Dice, directory: string) {
  const path = `${directory}/${dice.pick(NAMES)}`;
  const found = [...Deno.readDirSync(directory)]
    .find(({ name }) => path === `${directory}/${name}`);
  if (found?.isDirectory && !dice.oneIn(4)) return change(dice, path);
  if (found) Deno.removeSync(path, { recursive: true });
  const kind = dice.below(6);
  if (kind === 0) Deno.symlinkSync(dice.pick(TARGETS), path);
  else if (kind === 1) Deno.writeTextFileSync(path, `${dice.below(1e6)}`);
  else if (kind > 2) {
    Deno.mkdirSync(path, { mode: dice.pick([0o755, 0o700]) });
    change(dice, path);
  }
}

diskTest(
  "generated layers that umoci made give the tree that they were made from",
  async (top) => {
    for (const dice of rounds()) {
      const cwd = `${top}/${dice.seed}`;
      Deno.mkdirSync(cwd);
      await sh(
        `${NEW_IMAGE}; umoci unpack ${ROOTLESS} --image image:x bundle`,
        {
          cwd,
        },
      );
      const cases = Array.from(
        { length: 40 },
        (_, number) => `rootfs/${number}/in`,
      );
      for (let i = 0; i < 4; i++) {
        for (const name of cases) {
          Deno.mkdirSync(`${cwd}/bundle/${name}`, { recursive: true });
          dice.some(1, 8, () => change(dice, `${cwd}/bundle/${name}`));
        }
        await sh("umoci repack --refresh-bundle --image image:x bundle", {
          cwd,
        });
      }
      const blob = (digest: string) =>
        `${cwd}/image/blobs/${digest.replace(":", "/")}`;
      const read = (path: string) => JSON.parse(Deno.readTextFileSync(path));
      const [manifest] = read(`${cwd}/image/index.json`).manifests;
      for (const { digest } of read(blob(manifest.digest)).layers) {
        const options = { layer: true, preserveModes: true, integrity: digest };
        await extract(blob(digest), `${cwd}/rootfs`, options);
      }
      for (const name of cases) {
        const context = { seed: dice.seed, name };
        assertSame(`${cwd}/${name}`, `${cwd}/bundle/${name}`, context);
      }
      await removeTree(cwd);
    }
  },
  ["umoci"],
);
