// What to do with the errors that a fault brings.
import { setTimeout as sleep } from "node:timers/promises";

/** Throws anything but an error that the product may give during a fault. */
export function mustBeRefusal(error): void {
  if (error?.name !== "FleetError" || error.code === "internal") throw error;
}

/** For a `catch`: gives nothing in place of such an error. */
export function ignoreRefusal(error): undefined {
  mustBeRefusal(error);
}

/** For a `catch`: gives nothing in place of `not_found`. */
export function ignoreNotFound(error): undefined {
  if (error.code !== "not_found") throw error;
}

/** Tries again through an outage, for up to a minute. */
export async function persistently<Value>(work: () => Promise<Value>): Promise<Value> {
  for (const deadline = Date.now() + 60_000; ; await sleep(200)) {
    try {
      return await work();
    } catch (error) {
      if (error.code !== "connection_error" || Date.now() > deadline) throw error;
    }
  }
}
