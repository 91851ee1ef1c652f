import { BUILT_IN_EVENTS } from "../../core/device.ts";
import type { Fleet } from "../fleet.ts";

const LOOKUP_MS = 2000;

/**
 * Why no event may ever match a selector, if there is a likely reason. That is no error, since a device that emits the event may
 * join later. The hint is a courtesy, so there is none if the registry is away.
 */
export async function subscriptionHint(fleet: Fleet, selector: string): Promise<string | undefined> {
  const options = { includeOffline: true, limit: 1, signal: AbortSignal.timeout(LOOKUP_MS) };
  const found = await fleet.discover(selector, options).catch(() => undefined);
  if (found?.matched !== 0) return undefined;
  const namesBuiltIn = selector.split(/\W+/).some((word) => Object.hasOwn(BUILT_IN_EVENTS, word));
  return found.hint ?? (namesBuiltIn ? undefined : "No device that the fleet knows has such an event.");
}
