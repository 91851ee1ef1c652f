import { LRUCache } from "lru-cache";
import type { Labels } from "../../core/device.ts";
import { labelsFromJson, NO_LABELS } from "../../core/labels.ts";
import { matchesFilter, namesExactly } from "../../core/selector/match.ts";
import type { Selector } from "../../core/selector/selector.ts";
import type { StoredEvent } from "../../proto/gen/fleetcall/store/v1/events_pb.ts";
import type { Principal } from "../access/principal.ts";
import type { Platform } from "../service.ts";

/** Earlier releases stored these without saying that they are built in. */
const UNMARKED = ["device_online", "device_offline"];

const parsedLabels = new LRUCache<string, Labels>({
  maxSize: 4 * 2 ** 20,
  sizeCalculation: (_, json) => json.length + 64,
  memoMethod: labelsFromJson,
});

/** The device under which an event is shown, with the labels that it had at the time. */
export interface EventSubject {
  readonly id: string;
  readonly labels: Labels;
}

export interface MatchOptions {
  /** A further test. */
  passes?: ((event: StoredEvent, subject: EventSubject) => boolean) | undefined;
  /** For a selector without `event(…)`: whether a built-in event was asked for by its name. */
  isNamed?: (name: string) => boolean;
}

/** Gives a test for stored events. It passes those that both the selector and the token cover. */
export function eventMatcher(
  { fleet }: Pick<Platform, "fleet">,
  { tenant, grants }: Principal,
  { device: deviceFilter, member }: Selector,
  { passes, isNamed }: MatchOptions,
): (event: StoredEvent) => EventSubject | undefined {
  const isShown = (event: StoredEvent, labels: Labels, subject: EventSubject): boolean =>
    matchesFilter(deviceFilter, subject.id, subject.labels) &&
    grants.covers(subject, "event", { name: event.name, labels }) &&
    passes?.(event, subject) !== false;
  return (event) => {
    const { deviceId, deviceIds, name } = event;
    const isBuiltIn = event.builtIn || UNMARKED.includes(name);
    if (isBuiltIn && !(member ? namesExactly(member.filter, name) : isNamed?.(name))) return undefined;
    const eventLabels = event.eventLabelsJson === "" ? NO_LABELS : parsedLabels.memo(event.eventLabelsJson);
    if (member && !matchesFilter(member.filter, name, eventLabels)) return undefined;
    for (const id of deviceIds) {
      const subject = { id, labels: fleet.copy.get(tenant, id)?.labels ?? NO_LABELS };
      if (isShown(event, eventLabels, subject)) return subject;
    }
    if (deviceIds.length > 0) return undefined;
    // Most devices still have the labels that they had then, which saves parsing them.
    const known = fleet.copy.get(tenant, deviceId);
    const labels =
      known?.labelsJson === event.deviceLabelsJson ? known.labels : parsedLabels.memo(event.deviceLabelsJson);
    const subject = { id: deviceId, labels };
    return isShown(event, eventLabels, subject) ? subject : undefined;
  };
}
