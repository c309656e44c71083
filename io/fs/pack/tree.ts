import { deno, isGranted, probe } from "../../runtime/host.ts";
import { isSliceOver, nextSlice } from "../../runtime/time_slice.ts";
import { EntrySource } from "../../stream/entry_source.ts";
import { attributesFor } from "../system/metadata.ts";
import { workingDirectory } from "../system/paths.ts";
import type { TreeEntry, TreeOptions, TreePath } from "./options.ts";
import { rootVisit, type Visitor } from "./visit.ts";
import { type Steps, Walk, type WalkTools } from "./walk.ts";

type Result = IteratorResult<TreeEntry, undefined>;

const DONE: Result = { done: true, value: undefined };

/**
 * The iterator that `readTree` returns. It advances a {@link Walk} only when
 * the next entry is requested.
 */
export class Tree extends EntrySource<TreeEntry> {
  readonly #paths: readonly TreePath[];
  readonly #options: TreeOptions;
  readonly #visitor: Visitor | undefined;
  /** The working directory at the time when this tree was created. */
  readonly #base = probe(workingDirectory) ?? ".";
  #starting: Promise<void> | undefined;
  #tools: WalkTools | undefined;
  #steps: Steps | undefined;
  /**
   * "empty" means that the walk ended without yielding any entry. Unlike an
   * "ended" tree, such a tree can be iterated again without an error.
   */
  #state: "new" | "walking" | "ended" | "empty" = "new";
  #failure: { error: unknown } | undefined;

  /** The caller must have validated `options`. */
  constructor(
    paths: readonly TreePath[],
    options: TreeOptions,
    visitor?: Visitor,
  ) {
    super();
    this.#paths = paths;
    this.#options = options;
    this.#visitor = visitor;
  }

  protected get isUsedUp(): boolean {
    return this.#state === "ended";
  }

  poll(): TreeEntry | undefined {
    try {
      while (this.#steps && !isSliceOver()) {
        this.#options.signal?.throwIfAborted();
        const { done, value } = this.#steps.next();
        if (value) {
          this.#state = "walking";
          return value;
        }
        if (done) this.#end(this.#state === "new" ? "empty" : "ended");
      }
    } catch (error) {
      this.#fail(error);
      throw error;
    }
  }

  async next(): Promise<Result> {
    this.#starting ??= this.#start().catch((error) => this.#fail(error));
    await this.#starting;
    while (this.#steps) {
      const value = this.poll();
      if (value) return { done: false, value };
      if (this.#steps) await nextSlice();
    }
    if (this.#failure) throw this.#failure.error;
    return DONE;
  }

  async return(): Promise<Result> {
    await this.cancel();
    return DONE;
  }

  /**
   * Stops the walk. If no entry has been requested yet, this does nothing, and
   * the tree can still be used.
   */
  async cancel(): Promise<void> {
    await this.#starting;
    if (this.#steps) this.#end("ended");
  }

  async #start(): Promise<void> {
    const options = this.#options;
    const roots = this.#paths.map((path) =>
      rootVisit(path, options, this.#base)
    );
    const ignoreFiles = options.ignoreFiles &&
      new (await import("./ignore_files.ts")).IgnoreFiles(
        options.ignoreFiles,
        this.#visitor?.keepsGit,
      );
    const tools: WalkTools = {
      ignoreFiles,
      attributes: undefined,
      libc: undefined,
    };
    this.#tools = tools;
    const walk = new Walk(roots, options, tools, this.#visitor);
    tools.attributes = await attributesFor({
      xattrs: options.xattrs,
      acls: options.acls,
    });
    if (options.sparse && deno && isGranted("ffi")) {
      const { Libc } = await import("../system/libc.ts");
      tools.libc = probe(() => new Libc("sparse"));
    }
    this.#steps = walk.steps();
  }

  #fail(error: unknown): void {
    this.#failure = { error };
    this.#end("ended");
  }

  #end(state: "ended" | "empty"): void {
    this.#state = state;
    this.#steps?.return();
    this.#steps = undefined;
    this.#tools?.attributes?.close();
    this.#tools?.libc?.close();
    this.#tools = undefined;
  }
}
