import { LIFECYCLE_EVENTS, type Capability, type FleetDevice } from "../device.ts";
import { matchesFilter, namesExactly } from "../selector/match.ts";
import type { Selector } from "../selector/selector.ts";
import type { FleetIndex } from "./fleet-index.ts";
import { compareText } from "./order.ts";

export interface Target<D> {
  readonly device: D;
  readonly capability: Capability;
}

const DESCRIPTIONS = {
  device_online: "The device came online.",
  device_offline: "The device went offline.",
  device_conflict: "A second machine attached with the device's id.",
};

const LIFECYCLE_CAPABILITIES: readonly Capability[] = LIFECYCLE_EVENTS.map((name) => ({
  name,
  description: DESCRIPTIONS[name],
  schemaJson: "",
  labels: new Map(),
}));

export function capabilitiesOf(device: FleetDevice, axis: "function" | "event"): readonly Capability[] {
  return axis === "function" ? device.functions : device.events;
}

/** Gives the matching functions or events of a device. Devices that share a list share the work and the answer. */
export function memberMatcher({
  axis,
  filter,
}: NonNullable<Selector["member"]>): (device: FleetDevice) => readonly Capability[] {
  const implied = axis === "event" ? LIFECYCLE_CAPABILITIES.filter(({ name }) => namesExactly(filter, name)) : [];
  const answers = new Map<readonly Capability[], Capability[]>();
  return (device) => {
    const declared = capabilitiesOf(device, axis);
    let matched = answers.get(declared);
    if (matched === undefined) {
      matched = declared.filter(({ name, labels }) => matchesFilter(filter, name, labels));
      const added = implied.filter(({ name }) => !declared.some((other) => other.name === name));
      if (added.length > 0) matched = [...matched, ...added].sort((a, b) => compareText(a.name, b.name));
      answers.set(declared, matched);
    }
    return matched;
  };
}

/** The functions or events that a selector names, by device id and then name. `device(…)` alone names none. */
export function resolveTargets<D extends FleetDevice>(
  index: FleetIndex<D>,
  selector: Selector,
  visible?: (device: D) => boolean,
): { online: Target<D>[]; offline: Target<D>[] } {
  const online: Target<D>[] = [];
  const offline: Target<D>[] = [];
  if (selector.member === undefined) return { online, offline };
  const membersOf = memberMatcher(selector.member);
  for (const device of index.select(selector.device)) {
    const members = membersOf(device);
    if (members.length === 0 || (visible && !visible(device))) continue;
    const targets = device.online ? online : offline;
    for (const capability of members) targets.push({ device, capability });
  }
  return { online, offline };
}
