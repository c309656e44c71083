// Code shared by `extract` and `compareTar`: opening a source that may be a
// path or a URL, and enabling all built-in compression formats.

import type { HttpOptions } from "../../http/remote.ts";
import { parseIntegrity } from "../../read/integrity.ts";
import type { ReadOptions } from "../../read/options.ts";
import { probe } from "../../runtime/host.ts";
import {
  closeInput,
  type Input,
  openSource,
  type TarSource,
} from "../../source/input.ts";
import { isNamed, openNamed } from "../system/file_source.ts";
import { workingDirectory } from "../system/paths.ts";
import * as compressions from "../../compression/mod.ts";

/**
 * An archive source that we own and must close. A path or a URL is not opened
 * until `open` is called.
 */
export class ArchiveSource {
  readonly #name: string | URL | undefined;
  /** The working directory when the job began. */
  readonly #base: string | undefined;
  #input: Input | undefined;

  constructor(source: TarSource | string | URL) {
    if (isNamed(source)) {
      this.#name = source;
      this.#base = probe(workingDirectory);
    } else this.#input = openSource(source);
  }

  async open(options: HttpOptions): Promise<Input> {
    this.#input ??= await openNamed(this.#name!, options, this.#base);
    return this.#input;
  }

  async close(reason?: unknown): Promise<void> {
    if (this.#input) await closeInput(this.#input, reason);
  }
}

/**
 * Adds the built-in compression formats to the user's plug-ins. Also throws if
 * the `integrity` string is malformed.
 */
export function withAllCompressions(options: ReadOptions): ReadOptions {
  if (options.integrity !== undefined) parseIntegrity(options.integrity);
  return {
    ...options,
    plugins: [...options.plugins ?? [], ...Object.values(compressions)],
  };
}
