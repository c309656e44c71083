import { assertEquals } from "@std/assert";
import { diskTest, ROOT, run } from "./support/system.ts";

const PROGRAM = `
import * as tar from "${ROOT}/mod.ts";
import * as fs from "${ROOT}/io/fs/mod.ts";
import * as std from "${ROOT}/io/std/mod.ts";
import * as codec from "${ROOT}/codec/mod.ts";

type OptionalKeys<T> = { [K in keyof T]-?: {} extends Pick<T, K> ? K : never }[keyof T];
/** Has every optional property of T, set to undefined. */
declare function unset<T>(): Record<OptionalKeys<T>, undefined>;
declare const bytes: Uint8Array;

// @ts-expect-error This shows that the compiler option is on.
const _strict: { size?: number } = { size: undefined };

tar.parseTar(bytes, unset<tar.ParseOptions>());
tar.readTar(bytes, unset<tar.ReadOptions>());
tar.readTar(bytes, { limits: unset<tar.Limits>() });
tar.detectTar(bytes, { plugins: undefined, limits: undefined, signal: undefined });
new tar.UntarStream(unset<tar.UntarOptions>());

const source = { ...fs.fileSource("a"), ...unset<tar.RangeSource>() };
const archive = await tar.openTar(source, unset<tar.OpenOptions>());
for (const entry of archive) entry.with(unset<tar.EntryChanges>());

const input = { ...unset<tar.TarInput>(), path: "a" };
tar.writeTar([input], unset<tar.WriteOptions>());
tar.tarSize([input], unset<tar.WriteOptions>());
tar.buildTar([input], { format: undefined, recordSize: undefined, mtime: undefined });
new tar.TarStream(unset<tar.WriteOptions>());

const root = { path: "a", cwd: undefined, prefix: undefined, recursive: undefined };
fs.pack([root], unset<fs.PackOptions>());
for await (const entry of fs.readTree(root, unset<fs.TreeOptions>())) {
  tar.writeTar([entry, entry.with(unset<tar.EntryChanges>())]);
}
fs.extract("a", "b", unset<fs.ExtractOptions>());
fs.extract("a", "b", { map: (entry) => ({ ...entry, ...unset<tar.TarMetadata>() }) });
fs.extractEntries([input], "b", unset<fs.ExtractEntriesOptions>());
fs.compareTar("a", "b", unset<fs.CompareOptions>());
const _saved: Promise<void> = fs.saveTar("a", archive, unset<fs.SaveOptions>());
fs.appendTar("a", tar.readTar(bytes), unset<fs.AppendOptions>());
fs.updateTar("a", tar.parseTar(bytes), unset<fs.AppendOptions>());
fs.deleteFromTar("a", ["b"], unset<fs.DeleteOptions>());

const writer = new std.TarStream().writable.getWriter();
writer.write({ type: "directory", path: "a", options: undefined });
writer.write({ type: "directory", path: "a", options: unset<std.TarStreamOptions>() });

codec.createCodec({}, unset<codec.CodecOptions>());
codec.encodeHeader({ format: "ustar", name: undefined, uid: undefined });
`;

diskTest(
  "optional properties take undefined under exactOptionalPropertyTypes",
  async (cwd) => {
    const compilerOptions = { strict: true, exactOptionalPropertyTypes: true };
    const config = JSON.stringify({ compilerOptions, lock: false });
    Deno.writeTextFileSync(`${cwd}/deno.json`, config);
    Deno.writeTextFileSync(`${cwd}/program.ts`, PROGRAM);
    const check = ["check", "--quiet", "--config=deno.json", "program.ts"];
    const { code, err } = await run([Deno.execPath(), ...check], { cwd });
    assertEquals([err, code], ["", 0]);
  },
);
