import { existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { connect, type Fleet } from "fleetcall";
import { readHome } from "../../client/endpoint/home.ts";
import { runCli, startCli } from "../support/cli.ts";
import { until } from "../support/until.ts";
import { startWorker, type Worker } from "./worker.ts";
import type { Devices, Kind } from "./workers/devices.ts";
import type { Certificate, Plan } from "./workload.ts";

/** Two rules and a stop. */
const STANDING_GUARDS = 3;

export type DeviceProcess = Worker<Devices> & {
  attach(ids: string[], wrongByMs?: number, kind?: Kind): Promise<unknown>;
};

export interface System {
  fleet: Fleet;
  home: string;
  pids: Record<"dispatcher" | "registry" | "nats", number>;
  /** Runs the command, and gives its output. */
  cli(...args: string[]): Promise<string>;
  /** Starts a process for devices, with a function that attaches them. */
  deviceProcess(): Promise<DeviceProcess>;
  /** What the dispatcher's heap and buffers hold after a full collection. */
  dispatcherLiveMegabytes(): Promise<number>;
}

/** For a process that has loaded the heap probe. */
export async function liveMegabytes(pid: number, home: string): Promise<number> {
  const file = join(home, "heap");
  rmSync(file, { force: true });
  process.kill(pid, "SIGUSR2");
  await until("the process has measured its heap", () => existsSync(file));
  return Number(readFileSync(file, "utf8")) / 2 ** 20;
}

/** Guards that match nothing. Two in three are rules, and the others are stops on devices that do not exist. */
export function addGuards(fleet: Fleet, count: number): Promise<{ guard_id: string }[]> {
  const add = (at: number) =>
    at % 3 === 0
      ? fleet.estop(`device(location:elsewhere-${at}/*)`)
      : fleet.guards.addRule(`rule-${at}`, `function(set_${at})`, { effect: "deny", when: `params.level > ${at}` });
  return Promise.all(Array.from({ length: count }, (_, at) => add(at)));
}

/** Runs `work` against what `fleetcall up` starts: every process apart, and each write synced to disk. */
export async function withSystem<Value>(
  { transport }: Plan,
  work: (system: System) => Promise<Value>,
  { tls, guards = STANDING_GUARDS }: { tls?: Certificate; guards?: number } = {},
): Promise<Value> {
  const home = mkdtempSync(join(tmpdir(), "fleetcall-bench-"));
  const env = { FLEETCALL_HOME: home };
  const NODE_OPTIONS = `${process.env.NODE_OPTIONS ?? ""} --import=${new URL("./heap-probe.js", import.meta.url)}`;
  const cli = async (...args: string[]) => {
    const { code, stdout, stderr } = await runCli(args, { env });
    if (code !== 0) throw new Error(`fleetcall ${args[0]} failed: ${stderr}`);
    return stdout;
  };
  // In the foreground, so that Ctrl-C ends it too.
  const up = startCli(["up", "--port", "0"], {
    env: { ...env, NODE_OPTIONS, FLEETCALL_TLS_CERT: tls?.certFile, FLEETCALL_TLS_KEY: tls?.keyFile },
  });
  const stop = () => up.child.kill();
  process.on("exit", stop);
  const workers: Worker<Devices>[] = [];
  let fleet: Fleet | undefined;
  try {
    const { processes } = JSON.parse(await up.printed("stdout", /\}\n$/));
    const pidOf = (wanted: string) => processes.find(({ role }) => role === wanted).pid;
    const { url, token } = readHome(home);
    const endpoint = tls ? { url: url.replace("http:", "https:"), token, tls: { ca: tls.ca } } : { url, token };
    fleet = connect(endpoint);
    // A checkout that `--package` names may be older than guards.
    if (fleet.guards) await addGuards(fleet, guards);
    return await work({
      fleet,
      home,
      pids: { dispatcher: pidOf("dispatcher"), registry: pidOf("registry"), nats: pidOf("nats") },
      cli,
      async deviceProcess() {
        const worker = await startWorker<Devices>("devices");
        workers.push(worker);
        return {
          ...worker,
          attach: (ids, wrongByMs = 0, kind = "sensor") =>
            worker.call("attach", ids, { ...endpoint, transport }, wrongByMs, kind),
        };
      },
      dispatcherLiveMegabytes: () => liveMegabytes(pidOf("dispatcher"), home),
    });
  } finally {
    await fleet?.close();
    stop();
    await Promise.all([...workers.map((worker) => worker.stop()), up.ended]);
    process.off("exit", stop);
    rmSync(home, { recursive: true, force: true });
  }
}
