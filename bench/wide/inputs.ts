// The inputs of the wide benchmark. Each is an archive NAME.tar and its tree NAME/pkg.

import { buildTar, type TarInput } from "../../mod.ts";
import { shell } from "../measure.ts";
import { large, MTIME, SMALL } from "../workloads.ts";

const PACKAGES = "eslint@9.17.0 date-fns@4.1.0 lodash@4.17.21 typescript@5.9.3";

function entriesByName(): Record<string, TarInput<Uint8Array>[]> {
  const [{ body }] = large();
  const few = SMALL.slice(0, 10_000);
  return {
    tiny: SMALL.slice(0, 4),
    small: SMALL,
    medium: Array.from(
      { length: 200 },
      (_, i) => ({ path: `pkg/f${i}`, body: body.subarray(i, i + 400_000) }),
    ),
    links: few.flatMap((file, i): TarInput<Uint8Array>[] => [
      file,
      i % 2
        ? { path: `${file.path}.hard`, type: "hardlink", linkPath: file.path }
        : {
          path: `${file.path}.soft`,
          type: "symlink",
          linkPath: `file${i}.js`,
        },
    ]),
    directories: few.flatMap(({ path, body }): TarInput<Uint8Array>[] => [
      { path, type: "directory" },
      { path: `${path}/index.js`, body },
    ]),
    huge: [{ path: "pkg/huge", body: new Uint8Array(2 ** 28).fill(120) }],
  };
}

/** Makes every input in a directory. */
export function makeInputs(directory: string): void {
  for (const [name, entries] of Object.entries(entriesByName())) {
    Deno.writeFileSync(
      `${directory}/${name}.tar`,
      buildTar(entries, { mtime: MTIME }),
    );
    // GNU tar packs the tree again, so that the archive has its directories and is padded.
    shell(`mkdir ${name}; tar -xf ${name}.tar -C ${name}`, directory);
    if (name !== "tiny") {
      shell(`tar -cf ${name}.tar --sort=name -C ${name} pkg`, directory);
    }
  }
  shell(
    `gzip -k tiny.tar
    mkdir -p modules/pkg; npm install --silent --ignore-scripts --prefix modules/pkg ${PACKAGES}
    tar -czf modules.tar.gz -C modules pkg
    mkdir -p sparse/pkg; truncate -s 1536M sparse/pkg/disk
    for i in $(seq 0 23); do
      dd if=huge/pkg/huge of=sparse/pkg/disk bs=1M count=1 seek=$((i * 64)) conv=notrunc status=none
    done
    tar -cSf sparse.tar -C sparse pkg`,
    directory,
  );
}
