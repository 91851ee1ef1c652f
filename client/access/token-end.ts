import { pause, systemClock } from "../../core/clock.ts";
import { FleetError } from "../../core/errors.ts";
import type { Fleet } from "../fleet.ts";

const LOOK_MS = 1000;

/** For a process that should end with its token: rejects once that works no more. Resolves when `signal` aborts. */
export async function tokenEnd(fleet: Fleet, signal: AbortSignal): Promise<void> {
  for (; !signal.aborted; await pause(systemClock, LOOK_MS, signal)) {
    await fleet.access.whoami({ signal }).catch((error: unknown) => {
      if (error instanceof FleetError && error.code === "unauthenticated") throw error;
    });
  }
}
