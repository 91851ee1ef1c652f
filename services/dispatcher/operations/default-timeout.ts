// The time-out of a call that gives none: its function's own, or else 30 s.
import { DEFAULT_TIMEOUT_MS, effectOf } from "../../../core/device.ts";
import { resolveTargets, type Target } from "../../../core/fleet/resolve.ts";
import type { Selector } from "../../../core/selector/selector.ts";
import type { Principal } from "../../access/principal.ts";
import type { KnownDevice } from "../../fleet/known-device.ts";
import type { Platform } from "../../service.ts";

type Targets = readonly Target<KnownDevice>[];

/** An operation has one time-out, so it is the longest of its targets'. A stop never gets less than the usual time. */
export function defaultTimeoutOf(targets: Targets): number {
  let longestMs = 0;
  for (const { capability } of targets) {
    const { timeoutMs = DEFAULT_TIMEOUT_MS } = capability;
    const isRaised = timeoutMs < DEFAULT_TIMEOUT_MS && effectOf(capability) === "stops";
    longestMs = Math.max(longestMs, isRaised ? DEFAULT_TIMEOUT_MS : timeoutMs);
  }
  return longestMs || DEFAULT_TIMEOUT_MS;
}

/**
 * The time that these functions need, if it is more than their caller has offered to wait. A caller with one answer to wait for
 * cannot tell a slow function from a stalled dispatcher, so it is told first. A stop is not held up for that.
 */
export function neededWaitMs(
  { fleet, store }: Platform,
  { tenant, sees }: Principal,
  { timeoutMs, offeredWaitMs }: { timeoutMs?: number; offeredWaitMs?: number },
  selectors: () => Selector[],
): number | undefined {
  if (timeoutMs !== undefined || offeredWaitMs === undefined || offeredWaitMs >= fleet.copy.longestTimeoutMs)
    return undefined;
  const targets = selectors()
    .flatMap((selector) => resolveTargets(fleet.copy.index(tenant), selector, sees).online)
    .filter(({ capability }) => effectOf(capability) !== "stops");
  const neededMs = Math.min(defaultTimeoutOf(targets), store.retention.keepOperations);
  return neededMs > Math.max(offeredWaitMs, DEFAULT_TIMEOUT_MS) ? neededMs : undefined;
}
