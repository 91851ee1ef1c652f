// What a process uses, by the operating system's account.
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";

/** The unit of the times in /proc. */
const TICK_MS = 10;

const ps = (field: string, pid: number): string =>
  execFileSync("ps", ["-o", `${field}=`, "-p", String(pid)], { encoding: "utf8" });

export const residentKilobytes = (pid: number): number => Number(ps("rss", pid));

/** User and system time, of all threads. */
function cpuMs(pid: number): number {
  // On Linux, ps gives only whole seconds.
  if (process.platform !== "linux") {
    const parts = ps("time", pid).split(":");
    return 1000 * parts.reduce((seconds, part) => 60 * seconds + Number(part), 0);
  }
  const [user, system] = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ").at(-1)!.split(" ").slice(11);
  return (Number(user) + Number(system)) * TICK_MS;
}

/** Watches processes for a while. Gives the per cent of one core that they use together, and prints each one's. */
export async function cpuPercent(what: string, pids: Record<string, number>, forMs: number): Promise<number> {
  const [before, startMs] = [Object.values(pids).map(cpuMs), performance.now()];
  await sleep(forMs);
  const elapsedMs = performance.now() - startMs;
  const shares = Object.values(pids).map((pid, at) => (100 * (cpuMs(pid) - before[at])) / elapsedMs);
  const listed = Object.keys(pids).map((name, at) => `${name} ${shares[at].toFixed(1)} %`);
  console.error(`  CPU ${what}: ${listed.join(", ")}`);
  return shares.reduce((sum, share) => sum + share);
}
