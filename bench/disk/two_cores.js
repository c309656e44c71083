// The limit of extracting on two cores. One thread inflates, parses and makes
// directories. It gives each batch of files to a worker that has room, and
// otherwise writes them itself. It checks nothing, and takes only small files.

const [, from, to] = Deno.args;
// Loading the schema would delay the worker's start.
const [BLOCK, NAME, SIZE] = [512, 0, 124];
const MAX_QUEUED = 3;

function writeBatch({ bytes, files }) {
  for (const [path, start, size] of files) {
    const file = Deno.openSync(path, { write: true, createNew: true });
    file.writeSync(bytes.subarray(start, start + size));
    file.utimeSync(0, 0);
    file.close();
  }
}

function serve(writeBatch) {
  let done;
  globalThis.onmessage = ({ data }) => {
    if (done) writeBatch(data);
    else done = data;
    Atomics.add(done, 0, 1);
    Atomics.notify(done, 0);
  };
}

const worker = new Worker(
  `data:text/javascript,${encodeURIComponent(`(${serve})(${writeBatch})`)}`,
  { type: "module" },
);
/** How many messages the worker has handled. The first is this counter. */
const done = new Int32Array(new SharedArrayBuffer(4));
worker.postMessage(done);
let sent = 1;

function share(batch) {
  const handled = Atomics.load(done, 0);
  if (handled === 0 || sent - handled >= MAX_QUEUED) return writeBatch(batch);
  sent++;
  worker.postMessage(batch, [batch.bytes.buffer]);
}

const decoder = new TextDecoder();
const text = (bytes, start) =>
  decoder.decode(bytes.subarray(start, bytes.indexOf(0, start)));
let unfinished = new Uint8Array();
let made;

/** Extracts the entries that `chunk` completes. */
function take(chunk) {
  const bytes = new Uint8Array(unfinished.length + chunk.length);
  bytes.set(unfinished);
  bytes.set(chunk, unfinished.length);
  const files = [];
  let at = 0;
  while (at + BLOCK <= bytes.length && bytes[at]) {
    const size = parseInt(text(bytes, at + SIZE), 8);
    const next = at + BLOCK + size + (-size & (BLOCK - 1));
    if (next > bytes.length) break;
    const path = `${to}/${text(bytes, at + NAME)}`;
    const parent = path.slice(0, path.lastIndexOf("/"));
    if (parent !== made) Deno.mkdirSync(made = parent, { recursive: true });
    if (!path.endsWith("/")) files.push([path, at + BLOCK, size]);
    at = next;
  }
  unfinished = bytes.slice(at);
  share({ bytes, files });
}

function* chunks(size) {
  const input = Deno.openSync(from);
  const buffer = new Uint8Array(size);
  for (let count; (count = input.readSync(buffer));) {
    yield buffer.subarray(0, count);
  }
}

if (from.endsWith(".gz")) {
  const gunzip = globalThis.process.getBuiltinModule("node:zlib")
    .createGunzip({ chunkSize: 2 ** 19 }).on("data", take);
  for (const chunk of chunks(2 ** 18)) {
    await new Promise((resolve) => gunzip.write(chunk, resolve));
  }
  await new Promise((resolve) => gunzip.on("end", resolve).end());
} else {
  for (const chunk of chunks(2 ** 19)) take(chunk);
}
for (let handled; (handled = Atomics.load(done, 0)) < sent;) {
  Atomics.wait(done, 0, handled);
}
Deno.exit();
