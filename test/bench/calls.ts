// The calls that are timed. Each checks its answer.
import type { Fleet, InvokeOptions } from "fleetcall";
import { expectCount } from "./samples.ts";
import { deviceId } from "./workload.ts";

export const pingOf = (serial: number): string => `device(${deviceId(serial)}).function(ping)`;

export async function invoke(fleet: Fleet, serial = 1, options?: InvokeOptions): Promise<void> {
  expectCount("results", Number((await fleet.invoke(pingOf(serial), {}, options)).success), 1);
}

export async function invokeMany(fleet: Fleet, selector: string, count: number): Promise<void> {
  const { succeeded, stored } = await fleet.invokeMany(selector);
  expectCount("stored results", stored ? succeeded : 0, count);
}

export async function broadcast(fleet: Fleet, name: string, count: number, fireInMs?: number) {
  const timing = fireInMs ? ({ fireInMs, onLate: "fire" } as const) : {};
  const { correlation_id } = await fleet.broadcast(`function(${name})`, {}, timing);
  const { counts, replies } = await fleet.awaitReplies(correlation_id, { timeoutMs: 60_000 });
  expectCount("replies", counts.succeeded, count);
  return replies;
}

/** From the first handler's start to the last one's, by the machine's clock and not by what the devices report. */
export async function spread(fleet: Fleet, count: number): Promise<number> {
  const marks = (await broadcast(fleet, "mark", count, 300 + count / 4)).map((reply) => reply.success && reply.result);
  return Math.max(...(marks as number[])) - Math.min(...(marks as number[]));
}
