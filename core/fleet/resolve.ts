import { BUILT_IN_EVENTS, type Capability, type FleetDevice } from "../device.ts";
import { matchesFilter, namesExactly } from "../selector/match.ts";
import type { Selector } from "../selector/selector.ts";
import type { FleetIndex } from "./fleet-index.ts";
import { compareText } from "./order.ts";

export interface Target<D> {
  readonly device: D;
  readonly capability: Capability;
}

const BUILT_IN: readonly Capability[] = Object.entries(BUILT_IN_EVENTS).map(([name, description]) => ({
  name,
  description,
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
  const implied = axis === "event" ? BUILT_IN.filter(({ name }) => namesExactly(filter, name)) : [];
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

export interface Matches<D> {
  readonly online: Target<D>[];
  readonly offline: Target<D>[];
  /** The devices that an explicit `device(…)` matched, and that have no such function or event. */
  readonly without: D[];
}

/** The functions or events that a selector names, by device id and then name. `device(…)` alone names none. */
export function resolveTargets<D extends FleetDevice>(
  index: FleetIndex<D>,
  selector: Selector,
  visible?: (device: D) => boolean,
): Matches<D> {
  const matches: Matches<D> = { online: [], offline: [], without: [] };
  if (selector.member === undefined) return matches;
  const membersOf = memberMatcher(selector.member);
  const namesDevices = selector.scope.startsWith("device_");
  for (const device of index.select(selector.device)) {
    const members = membersOf(device);
    if ((members.length === 0 && !namesDevices) || (visible && !visible(device))) continue;
    if (members.length === 0) matches.without.push(device);
    const targets = device.online ? matches.online : matches.offline;
    for (const capability of members) targets.push({ device, capability });
  }
  return matches;
}
