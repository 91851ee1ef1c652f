import { setTimeout as sleep } from "node:timers/promises";

/** Resolves with the first truthy value of `check`, and fails with `what` if none comes in time. */
export async function until<Value>(what: string, check: () => Value | Promise<Value>, limitMs = 30_000) {
  const deadline = Date.now() + limitMs;
  for (;;) {
    const value = await check();
    if (value) return value as NonNullable<Value>;
    if (Date.now() > deadline) throw new Error(`Gave up waiting until ${what}.`);
    await sleep(20);
  }
}
