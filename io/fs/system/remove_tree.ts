import { ignore } from "../../runtime/abort.ts";
import { errno } from "../../runtime/errors.ts";
import { isSliceOver, nextSlice } from "../../runtime/time_slice.ts";
import * as system from "./calls.ts";

/**
 * Removes a tree, read-only directories too. It follows no link, and enters no
 * mount. `step` runs each call that looks at a path or removes one, and is told which.
 */
export async function removeTree(
  root: string,
  step: (action: () => void, removes: boolean) => void,
): Promise<void> {
  for (const stack = [{ path: root, isListed: false }]; stack.length > 0;) {
    const { path, isListed } = stack.pop()!;
    let isDirectory = isListed;
    if (!isListed) {
      step(
        () => isDirectory = system.fileType(system.lstat(path)) === "directory",
        false,
      );
    }
    if (!isDirectory) step(() => system.unlink(path), true);
    else if (isListed) step(() => system.rmdir(path), true);
    else {
      let isGone = false;
      step(() => {
        if ((isGone = removeIfEmpty(path))) return;
        stack.push({ path, isListed: true });
        system.quietly(() => system.chmod(path, 0o700));
        for (const name of system.readdir(path)) {
          stack.push({ path: `${path}/${name}`, isListed: false });
        }
      }, false);
      if (isGone) step(ignore, true);
    }
    if (isSliceOver()) await nextSlice();
  }
}

/** It throws for a mount point, even one from the same disk, which no `stat` shows. */
function removeIfEmpty(path: string): boolean {
  try {
    system.rmdir(path);
    return true;
  } catch (error) {
    if (errno(error) === "EBUSY") throw error;
    return false;
  }
}
