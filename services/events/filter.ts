import { LRUCache } from "lru-cache";
import type { Labels } from "../../core/device.ts";
import { FleetError, quote } from "../../core/errors.ts";
import { parseExactJson } from "../../core/json.ts";
import { labelsFromJson } from "../../core/labels.ts";
import { matchesFilter, namesExactly } from "../../core/selector/match.ts";
import { parseSelector } from "../../core/selector/parse.ts";
import type { StoredEvent } from "../../proto/gen/fleetcall/store/v1/events_pb.ts";
import type { SubscribeRequest } from "../../proto/gen/fleetcall/v1/events_pb.ts";
import { readCondition } from "../requests.ts";
import type { Principal } from "../access/principal.ts";
import type { Platform } from "../service.ts";

/** Earlier releases stored these without saying that they are built in. */
const UNMARKED = ["device_online", "device_offline"];
const NO_LABELS: Labels = new Map();

const parsedLabels = new LRUCache<string, Labels>({
  maxSize: 4 * 2 ** 20,
  sizeCalculation: (_, json) => json.length + 64,
  memoMethod: labelsFromJson,
});

/**
 * Reads a subscription into a test for events, which gives the id of the device to show an event under, or nothing. One on
 * which `where` cannot be evaluated does not pass.
 */
export function eventFilter(
  { fleet, settings }: Platform,
  { tenant, grants }: Principal,
  request: SubscribeRequest,
): (event: StoredEvent) => string | undefined {
  const { device: deviceFilter, member } = parseSelector(request.selector, settings.limits);
  if (member?.axis !== "event") {
    const message = `${quote(request.selector)} names no event. Write a selector such as device(*).event(NAME).`;
    throw new FleetError("invalid_subscribe_scope", message);
  }
  const condition = readCondition(request, settings.limits);
  const passes = ({ name, payloadJson }: StoredEvent, eventLabels: Labels, id: string, labels: Labels): boolean => {
    if (!matchesFilter(deviceFilter, id, labels)) return false;
    if (!grants.covers({ id, labels }, "event", { name, labels: eventLabels })) return false;
    if (!condition) return true;
    const device = fleet.copy.get(tenant, id);
    // It may have left the grant since, and `where` must not tell of its status there.
    const { identity = {}, status = {} } = device && grants.sees(device) ? device : {};
    return condition.test({ id, labels, identity, status }, parseExactJson(payloadJson)).matched;
  };
  return (event) => {
    const { deviceId, deviceIds, name } = event;
    if ((event.builtIn || UNMARKED.includes(name)) && !namesExactly(member.filter, name)) return undefined;
    const eventLabels = parsedLabels.memo(event.eventLabelsJson);
    if (!matchesFilter(member.filter, name, eventLabels)) return undefined;
    if (deviceIds.length > 0)
      return deviceIds.find((id) => passes(event, eventLabels, id, fleet.copy.get(tenant, id)?.labels ?? NO_LABELS));
    return passes(event, eventLabels, deviceId, parsedLabels.memo(event.deviceLabelsJson)) ? deviceId : undefined;
  };
}
