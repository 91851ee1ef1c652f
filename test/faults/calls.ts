// Every kind of call, each written into the history with all that its client was told.
import { setTimeout as sleep } from "node:timers/promises";
import type { BroadcastOptions, Fleet, RepliesResult } from "fleetcall";
import { ignoreNotFound, mustBeRefusal, persistently } from "./errors.ts";
import type { Call, Ending, Execution } from "./history.ts";

export interface Aim {
  fleet: Fleet;
  /** For a call to many, and for a call to one. */
  selector: string;
  deviceId: string;
  timeoutMs: number;
}

export type Kind = (call: Call, aim: Aim) => Promise<void>;

const TICKS = 3;

function endingOf({ device_id, outcome = "succeeded", result, error }): Ending {
  return { device_id, outcome, content: JSON.stringify(result ?? error?.message ?? null) };
}

const endingsIn = ({ replies, others }: RepliesResult): Ending[] => [...replies, ...others].map(endingOf);

function noteStored(call: Call, correlationId: string | undefined): void {
  Object.assign(call, { correlationId, storedAt: performance.now() });
}

export const invoke =
  (keyed: boolean): Kind =>
  async (call, { fleet, deviceId, timeoutMs }) => {
    const options = { timeoutMs, idempotencyKey: keyed ? `${deviceId}/${call.number}` : undefined };
    const result = await fleet.invoke(`device(${deviceId}).function(count)`, { call: call.number }, options);
    noteStored(call, result.correlation_id);
    call.seen = [endingOf(result)];
  };

export const invokeMany =
  (options: BroadcastOptions = {}): Kind =>
  async (call, { fleet, selector, timeoutMs }) => {
    const result = await fleet.invokeMany(selector, { call: call.number }, { timeoutMs, ...options });
    if (result.stored) noteStored(call, result.correlation_id);
    call.seen = [...result.results, ...result.errors].map(endingOf);
  };

/** Only starts it. */
export const start =
  (options: BroadcastOptions = {}): Kind =>
  async (call, { fleet, selector, timeoutMs }) => {
    const result = await fleet.broadcast(selector, { call: call.number }, { timeoutMs, ...options });
    noteStored(call, result.correlation_id);
  };

export const broadcast =
  (options: BroadcastOptions = {}, cancel = false): Kind =>
  async (call, aim) => {
    const { fleet, timeoutMs } = aim;
    await start(options)(call, aim);
    if (cancel) await fleet.cancel(call.correlationId);
    call.seen = endingsIn(await fleet.awaitReplies(call.correlationId, { timeoutMs }));
  };

/** A schedule that ends by itself after a few ticks, unless it is cancelled first. */
export const schedule =
  (cancel = false): Kind =>
  async (call, { fleet, selector, timeoutMs }) => {
    call.mostTicks = TICKS;
    const params = { call: call.number, scheduled: true };
    const { schedule_id } = await fleet.schedules.create(selector, params, { everyMs: 300, count: TICKS, timeoutMs });
    call.storedAt = performance.now();
    if (!cancel) return;
    await sleep(400);
    await fleet.schedules.cancel(schedule_id);
  };

/** Adds a call to `calls` and makes it. Resolves to whether it returned normally. */
export async function makeCall(calls: Call[], kind: string, make: Kind, aim: Aim): Promise<boolean> {
  const call: Call = { number: calls.length + 1, kind, seen: [], startedAt: performance.now() };
  calls.push(call);
  try {
    await make(call, aim);
    return true;
  } catch (error) {
    mustBeRefusal(error);
    call.unsent = call.storedAt === undefined && !error.details.sent;
    return false;
  } finally {
    call.endedAt = performance.now();
  }
}

/** Adds each tick that has run, and is not yet in `calls`. A tick is stored before it is sent. */
export function addTicks(calls: Call[], executions: Execution[]): void {
  const known = new Set(calls.map(({ correlationId }) => correlationId));
  for (const [number, , correlationId] of executions) {
    if (!correlationId || known.has(correlationId)) continue;
    known.add(correlationId);
    const { startedAt } = calls[number - 1];
    calls.push({ number, kind: `tick ${correlationId} of schedule`, isTick: true, correlationId, seen: [], startedAt });
  }
}

/** Reads a stored call again, to its end. */
export async function readCall(fleet: Fleet, call: Call): Promise<void> {
  const result = await persistently(() =>
    fleet.awaitReplies(call.correlationId, { timeoutMs: 60_000 }).catch(ignoreNotFound),
  );
  call.readAt = performance.now();
  if (!result) return;
  const { done, candidates, counts } = result;
  call.final = { done, candidates, counts, endings: endingsIn(result) };
}
