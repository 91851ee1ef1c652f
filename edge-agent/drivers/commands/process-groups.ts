import { pause, systemClock } from "../../../core/clock.ts";

/** Shorter than a stopping device waits for its handlers. */
const TERM_MS = 1000;

/** The leaders of the groups that are killed when this process exits. */
export const groups = new Set<number>();

/** Returns whether the group still has a process. */
function signalGroup(leader: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(process.platform === "win32" ? leader : -leader, signal);
  } catch {
    return false;
  }
}

process.once("exit", () => groups.forEach((leader) => signalGroup(leader, "SIGKILL")));

export async function endGroup(leader: number): Promise<void> {
  signalGroup(leader, "SIGTERM");
  for (let waitedMs = 0; waitedMs < TERM_MS && signalGroup(leader, 0); waitedMs += 20) await pause(systemClock, 20);
  signalGroup(leader, "SIGKILL");
}
