import { assertEquals } from "@std/assert";
import {
  DENO_RUN,
  ENV,
  removeTree,
  ROOT,
  run,
  script,
  sh,
} from "../support/system.ts";

/** The words that start the command. */
export function command(permissions = ["-A"]) {
  return [Deno.execPath(), ...DENO_RUN, ...permissions, `${ROOT}/cli/main.ts`];
}

export function tartan(args: string, options?: Parameters<typeof run>[1]) {
  return run([...command(), ...args.split(" ")], options);
}

/** Calls `main()` for each byte on the pipe `call`, until the tests close that. */
const RESIDENT = String.raw`
  import { main } from "${ROOT}/cli/main.ts";
  const home = Deno.cwd();
  const call = Deno.openSync("call");
  const done = Deno.openSync("done", { read: true, write: true });
  while (call.readSync(new Uint8Array(1))) {
    const [cwd, ...args] = Deno.readTextFileSync("args").split("\0").slice(0, -1);
    Deno.chdir(cwd);
    const status = await main(args);
    Deno.chdir(home);
    Deno.writeTextFileSync("status", String(status));
    done.writeSync(Uint8Array.of(10));
  }
  Deno.exit();`;

/**
 * Keeps one Deno for the tests of a file, since starting the command takes ten
 * times as long as a small job. It takes one call at a time, with no standard
 * input, a fixed environment, and its output delivered at the end. Whatever
 * depends on those, or on signals or permissions, needs {@link command}.
 */
export function residentCommand() {
  let home: string, call: Deno.FsFile, child: Deno.ChildProcess;
  Deno.test.beforeAll(async () => {
    home = Deno.makeTempDirSync();
    await sh("mkfifo call done", { cwd: home });
    call = Deno.openSync(`${home}/call`, { read: true, write: true });
    child = new Deno.Command("sh", {
      args: ["-c", 'exec "$@" >>out 2>>err', "sh", ...script(home, RESIDENT)],
      cwd: home,
      env: ENV,
      stdin: "null",
    }).spawn();
    // Until the child has opened the pipe, closing it would go unnoticed.
    await tartan("--version");
  });
  Deno.test.afterAll(async () => {
    call.close();
    const { code } = await child.status;
    await removeTree(home);
    assertEquals(code, 0);
  });

  /** The body of a bash function that stands for the command. */
  const body = () =>
    String.raw`local home=${home}
    : >$home/out 2>$home/err 3>$home/status
    printf '%s\0' "$PWD" "$@" >$home/args; echo >$home/call
    until [ -s $home/status ]; do
      read -t 1 <>$home/done || kill -0 ${child.pid} || echo 125 >$home/status
    done
    [ ! -s $home/out ] || cat $home/out; [ ! -s $home/err ] || cat $home/err >&2
    return $(<$home/status)`;
  const tartan = (args: string, { cwd }: { cwd?: string } = {}) =>
    run(["bash", "-c", `T() { ${body()}; }; T "$@"`, "T", ...args.split(" ")], {
      cwd,
    });
  return { body, tartan };
}
