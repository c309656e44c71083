// The system calls of extracting, and nothing else: no check, no decompression,
// no turn for the event loop. It takes only a plain tar of small files.

import { V7 } from "../../schema/v7.ts";

const [, from, to] = Deno.args;
const input = Deno.openSync(from);
const buffer = new Uint8Array(2 ** 19);
const decoder = new TextDecoder();
let [at, end] = [0, 0];

function take(count) {
  if (at + count > end) {
    buffer.copyWithin(0, at, end);
    [at, end] = [0, end - at];
    end += input.readSync(buffer.subarray(end));
  }
  return buffer.subarray(at, at += count);
}

const text = (block, { offset }) =>
  decoder.decode(block.subarray(offset, block.indexOf(0, offset)));

for (let block, made; (block = take(512))[0];) {
  const path = `${to}/${text(block, V7.name)}`;
  const size = parseInt(text(block, V7.size), 8);
  const parent = path.slice(0, path.lastIndexOf("/"));
  if (parent !== made) Deno.mkdirSync(made = parent, { recursive: true });
  const file = Deno.openSync(path, { write: true, createNew: true });
  file.writeSync(take(size + (-size & 511)).subarray(0, size));
  file.utimeSync(0, 0);
  file.close();
}
