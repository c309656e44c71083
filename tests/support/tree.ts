import { sh } from "./system.ts";

/** Makes `tree`, with every kind of entry that can be extracted. */
export async function makeTree(cwd: string) {
  await sh(
    `umask 022; mkdir -p tree/{bin,lib,empty,locked/inner,${
      "d".repeat(120)
    }}; cd tree
    echo a >a.txt; echo log >b.log; echo x >lib/x; echo é >grüße-日本; : >zero; seq 50000 >lib/big
    echo long >${"d".repeat(120)}/${
      "n".repeat(150)
    }; echo in >locked/inner/f; echo odd >'a:b\\c d'
    printf '#!/bin/sh\\n' >bin/run; chmod 755 bin/run; chmod 600 b.log; chmod 444 zero
    ln a.txt lib/twin; ln -s ../lib/x bin/x; ln -s x bin/chain; ln -s ${
      "t".repeat(200)
    } dangling
    truncate -s 3M holes; echo island | dd of=holes bs=1M seek=1 conv=notrunc status=none
    find . -exec touch -h -d @1700000000 {} +; touch -d @1600000000 lib; chmod 555 locked locked/inner`,
    { cwd },
  );
}
