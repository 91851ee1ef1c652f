// The processes of simulated devices, as one fleet.
import { setTimeout as sleep } from "node:timers/promises";
import { startWorker, type Worker } from "../worker.ts";
import type { LeanDevices } from "../workers/lean-devices.ts";

/** Leaves room under a limit of 20,000 open files. */
const DEVICES_A_PROCESS = 17_000;
const POLL_MS = 100;
const ATTACH_LIMIT_MS = 240_000;

const sum = (numbers: number[]): number => numbers.reduce((total, each) => total + each, 0);

export class SimulatedFleet {
  private constructor(
    readonly size: number,
    private readonly workers: Worker<LeanDevices>[],
  ) {}

  static async start(size: number): Promise<SimulatedFleet> {
    const length = Math.max(2, Math.ceil(size / DEVICES_A_PROCESS));
    const workers = Array.from({ length }, () => startWorker<LeanDevices>("lean-devices"));
    return new SimulatedFleet(size, await Promise.all(workers));
  }

  async dial(urls: string[], token: string): Promise<void> {
    const boundary = (at: number) => Math.floor((this.size * at) / this.workers.length);
    await this.each((worker, at) => worker.call("dial", boundary(at), boundary(at + 1), urls, token));
  }

  /** `lost` counts the streams that have ended so far. */
  async links(): Promise<{ attached: number; lost: number; lastWelcomeAtMs: number }> {
    const all = await this.each((worker) => worker.call("links"));
    return {
      attached: sum(all.map(({ attached }) => attached)),
      lost: sum(all.map(({ lost }) => lost)),
      lastWelcomeAtMs: Math.max(...all.map(({ lastWelcomeAtMs }) => lastWelcomeAtMs)),
    };
  }

  /** Waits until this many streams have ended and every device is attached. Gives the time of the last welcome. */
  async allAttached(leastLost = 0): Promise<number> {
    for (const deadline = Date.now() + ATTACH_LIMIT_MS; ; await sleep(POLL_MS)) {
      const { attached, lost, lastWelcomeAtMs } = await this.links();
      if (attached === this.size && lost >= leastLost) return lastWelcomeAtMs;
      if (Date.now() > deadline) throw new Error(`${attached} of ${this.size} are attached, after ${lost} lost links.`);
    }
  }

  /** The id of the device of each run of an operation's handler. */
  async runsOf(correlationId: string): Promise<string[]> {
    const serials = await this.each((worker) => worker.call("runsOf", correlationId));
    return serials.flat().map((serial) => `unit-${serial}`);
  }

  /** What the stop functions have done since this was last called. */
  async takeStops(): Promise<{ devices: number; runs: number; lastAtMs: number }> {
    const all = await this.each((worker) => worker.call("takeStops"));
    return {
      devices: sum(all.map(({ devices }) => devices)),
      runs: sum(all.map(({ runs }) => runs)),
      lastAtMs: Math.max(...all.map(({ lastAtMs }) => lastAtMs)),
    };
  }

  async stop(): Promise<void> {
    await this.each((worker) => worker.stop());
  }

  private each<Value>(ask: (worker: Worker<LeanDevices>, at: number) => Promise<Value>): Promise<Value[]> {
    return Promise.all(this.workers.map(ask));
  }
}
