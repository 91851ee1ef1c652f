import { execFileSync } from "node:child_process";
import { existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { connect, type Fleet } from "fleetcall";
import { readHome } from "../../client/endpoint/home.ts";
import { runCli } from "../support/cli.ts";
import { until } from "../support/until.ts";
import { startWorker, type Worker } from "./worker.ts";
import type { Devices } from "./workers/devices.ts";
import type { Plan } from "./workload.ts";

export interface System {
  fleet: Fleet;
  home: string;
  /** Runs the command, and gives its output. */
  cli(...args: string[]): Promise<string>;
  /** Starts a process for devices, with a function that attaches them. */
  deviceProcess(): Promise<
    Worker<Devices> & { attach(ids: string[], wrongByMs?: number, kind?: "robot" | "camera"): Promise<unknown> }
  >;
  /** Its resident memory. */
  dispatcherKilobytes(): number;
  /** What its heap and buffers hold after a full collection. */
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

/** Runs `work` against what `fleetcall up` starts: every process apart, and each write synced to disk. */
export async function withSystem<Value>({ transport }: Plan, work: (system: System) => Promise<Value>): Promise<Value> {
  const home = mkdtempSync(join(tmpdir(), "fleetcall-bench-"));
  const env = { FLEETCALL_HOME: home };
  const NODE_OPTIONS = `${process.env.NODE_OPTIONS ?? ""} --import=${new URL("./heap-probe.js", import.meta.url)}`;
  const cli = async (...args: string[]) => {
    const { code, stdout, stderr } = await runCli(args, { env: args[0] === "up" ? { ...env, NODE_OPTIONS } : env });
    if (code !== 0) throw new Error(`fleetcall ${args[0]} failed: ${stderr}`);
    return stdout;
  };
  const { processes } = JSON.parse(await cli("up", "--detach", "--port", "0"));
  const { pid } = processes.find(({ role }) => role === "dispatcher");
  const { url, token } = readHome(home);
  const fleet = connect({ url, token });
  const workers: Worker<Devices>[] = [];
  try {
    return await work({
      fleet,
      home,
      cli,
      async deviceProcess() {
        const worker = await startWorker<Devices>("devices");
        workers.push(worker);
        return {
          ...worker,
          attach: (ids, wrongByMs = 0, kind) =>
            worker.call("attach", ids, { url, token, transport }, wrongByMs, kind ?? "sensor"),
        };
      },
      dispatcherKilobytes: () => Number(execFileSync("ps", ["-o", "rss=", "-p", String(pid)])),
      dispatcherLiveMegabytes: () => liveMegabytes(pid, home),
    });
  } finally {
    await fleet.close();
    await Promise.all([...workers.map((worker) => worker.stop()), cli("down")]);
    rmSync(home, { recursive: true, force: true });
  }
}
