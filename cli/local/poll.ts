import { setTimeout as sleep } from "node:timers/promises";

/** Asks until `holds` is true or the time is up, and says which. */
export async function pollUntil(holds: () => boolean | Promise<boolean>, timeoutMs: number): Promise<boolean> {
  const deadline = performance.now() + timeoutMs;
  while (!(await holds())) {
    if (performance.now() > deadline) return false;
    await sleep(25);
  }
  return true;
}
