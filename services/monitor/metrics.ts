// Every label has a fixed set of values. None names a tenant, a device or a function.
import { Counter, exponentialBuckets, Gauge, Histogram } from "prom-client";
import { OUTCOME_NAMES, outcomeName } from "../../core/outcomes.ts";
import type { Guard } from "../../core/guard/guard-set.ts";
import { KINDS } from "../store/layout.ts";
import type { Store } from "../store/store.ts";
import type { Outcome } from "../../proto/gen/fleetcall/v1/common_pb.ts";

const SECONDS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30];

type Queue =
  | "open_calls"
  | "held_calls"
  | "waiting_invokes"
  | "rollouts"
  | "paused_devices"
  | "unstored_outcomes"
  | "unstored_events"
  | "unstored_audit"
  | "unstored_calls"
  | "unstored_stops"
  | "approvals";

/** A gauge that is read when it is scraped. */
export function watchGauge(name: string, help: string, read: () => number): void {
  const gauge: Gauge = new Gauge({ name, help, collect: () => gauge.set(read()) });
}

export function watchStore(store: Store): void {
  const byStream = (name: string, help: string, key: "usedBytes" | "budgetBytes"): void => {
    const collect = (): void => KINDS.forEach((stream) => gauge.set({ stream }, store.spaceOf(stream)[key]));
    const gauge: Gauge = new Gauge({ name, help, labelNames: ["stream"], collect });
  };
  byStream("fleetcall_store_bytes", "What each stream of the store holds.", "usedBytes");
  byStream("fleetcall_store_budget_bytes", "What each stream of the store may hold.", "budgetBytes");
}

export function watchGuards(guards: { standing(): Guard[]; readonly unstoredStops: number }): void {
  const collect = (): void => {
    const standing = guards.standing();
    for (const kind of ["stop", "claim", "rule"])
      gauge.set({ kind }, standing.filter(({ stored }) => stored.kind === kind).length);
  };
  const gauge: Gauge = new Gauge({
    name: "fleetcall_guards",
    help: "The guards in force.",
    labelNames: ["kind"],
    collect,
  });
  watchQueue("unstored_stops", () => guards.unstoredStops);
}

const queues = new Map<Queue, () => number>();

const queueDepth: Gauge = new Gauge({
  name: "fleetcall_queue_depth",
  help: "What waits in this process.",
  labelNames: ["queue"],
  collect: () => queues.forEach((read, queue) => queueDepth.set({ queue }, read())),
});

export const watchQueue = (queue: Queue, read: () => number): void => void queues.set(queue, read);

/** Plain numbers until they are scraped, since this is on the path of every answer. */
const outcomes = new Map(OUTCOME_NAMES.filter((name) => name !== "pending").map((name) => [name as string, 0]));

const calls: Counter = new Counter({
  name: "fleetcall_calls_total",
  help: "Targets by outcome, counted where the call was last held.",
  labelNames: ["outcome"],
  collect() {
    calls.reset();
    outcomes.forEach((count, outcome) => calls.inc({ outcome }, count));
  },
});

export function countCalls(outcome: Outcome, count = 1): void {
  const name = outcomeName(outcome);
  outcomes.set(name, (outcomes.get(name) ?? 0) + count);
}

export const callSeconds = new Histogram({
  name: "fleetcall_call_duration_seconds",
  help: "From a call's hand-over to a device, or its firing time, to the answer.",
  buckets: SECONDS,
});

export const requestSeconds = new Histogram({
  name: "fleetcall_request_duration_seconds",
  help: "Requests until their answer, or a stream's first one.",
  labelNames: ["action"],
  buckets: SECONDS,
});

export const refusals = new Counter({
  name: "fleetcall_refusals_total",
  help: "Refused requests by error code.",
  labelNames: ["code"],
});

export const fanOutTargets = new Histogram({
  name: "fleetcall_fan_out_targets",
  help: "The targets of each operation that this dispatcher started.",
  buckets: exponentialBuckets(1, 4, 10),
});

export const fireSpreadSeconds = new Histogram({
  name: "fleetcall_fire_spread_seconds",
  help: "For each call with a firing time: from the first handler's start to the last, among this dispatcher's devices.",
  buckets: SECONDS.slice(0, 10),
});

export const droppedEvents = new Counter({
  name: "fleetcall_dropped_events_total",
  help: "Events that did not fit in a buffer.",
  labelNames: ["place"],
});
for (const place of ["device", "dispatcher"]) droppedEvents.inc({ place }, 0);

export const slowSubscribers = new Counter({
  name: "fleetcall_slow_subscribers_total",
  help: "Subscribers that were cut off for falling behind.",
});

export const droppedAuditRecords = new Counter({
  name: "fleetcall_dropped_audit_records_total",
  help: "Audit records that did not fit in the buffer.",
});
