// The system calls of packing, and nothing else: no header, no check, no turn
// for the event loop. What it writes has an archive's size, and is none.

const [, from, to] = Deno.args;
const out = Deno.openSync(to, { write: true, createNew: true });
const buffer = new Uint8Array(2 ** 19);
let used = 0;

function visit(path) {
  const { isDirectory, size } = Deno.lstatSync(path);
  used += 512;
  if (isDirectory) {
    const names = Array.from(Deno.readDirSync(path), ({ name }) => name).sort();
    for (const name of names) visit(`${path}/${name}`);
    return;
  }
  const file = Deno.openSync(path);
  file.readSync(buffer.subarray(used, used + size + 1));
  file.close();
  if ((used += size + (-size & 511)) < 2 ** 18) return;
  out.writeSync(buffer.subarray(0, used));
  used = 0;
}

visit(`${from}/pkg`);
out.writeSync(buffer.subarray(0, used));
