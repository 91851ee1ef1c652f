import type { Clock } from "../../../core/clock.ts";
import { callSeconds, countCalls, fireSpreadSeconds } from "../../monitor/metrics.ts";
import type { Reported } from "../../operations/operation-log.ts";
import type { Flight } from "./flight.ts";

const LONGEST_WAIT_MS = 60_000;

/** Turns the answers of this dispatcher's devices into metrics. */
export class AnswerMeter {
  /** The earliest and latest start of each timed call whose answers are still coming. */
  private readonly firings = new WeakMap<Flight, { firstMs: number; lastMs: number }>();

  constructor(private readonly clock: Clock) {}

  /** An answer has no flight if its call came on an earlier stream, or is past its deadline. */
  count({ outcome, firedAtMs }: Reported, flight: Flight | undefined): void {
    countCalls(outcome!);
    if (!flight || firedAtMs === undefined) return;
    const { fireAtMs, deadlineMs } = flight.parcel.call;
    const nowMs = this.clock.now();
    callSeconds.observe(Math.max(0, nowMs - Math.max(flight.sentAtMs, fireAtMs ?? 0)) / 1000);
    if (fireAtMs === undefined) return;
    const known = this.firings.get(flight);
    const firing = known ?? { firstMs: firedAtMs, lastMs: firedAtMs };
    firing.firstMs = Math.min(firing.firstMs, firedAtMs);
    firing.lastMs = Math.max(firing.lastMs, firedAtMs);
    if (known) return;
    this.firings.set(flight, firing);
    this.clock.after(Math.min(deadlineMs - nowMs, LONGEST_WAIT_MS), () =>
      fireSpreadSeconds.observe((firing.lastMs - firing.firstMs) / 1000),
    );
  }
}
