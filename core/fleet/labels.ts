import type { FleetDevice } from "../device.ts";
import { FleetError, quote } from "../errors.ts";
import type { FleetIndex } from "./fleet-index.ts";
import { capabilityPopulation, devicePopulation, histogramOf, sizeOf, ValueTally } from "./histogram.ts";
import type { KeyCounts, Population, ValueCount } from "./histogram.ts";
import { pageEnd } from "./page.ts";
import { capabilitiesOf } from "./resolve.ts";

const AXES = ["device", "function", "event"] as const;
type Axis = (typeof AXES)[number];

export interface LabelOverview {
  totalDevices: number;
  totalFunctions: number;
  totalEvents: number;
  deviceKeys: KeyCounts[];
  functionKeys: KeyCounts[];
  eventKeys: KeyCounts[];
}

export interface LabelValues {
  axis: Axis;
  /** Without the axis. */
  key: string;
  /** How many different values the label has. */
  matched: number;
  nextOffset: number | null;
  values: ValueCount[];
  /** How many devices, functions or events there are, with the label or without. */
  axisTotal: number;
  multivalued: boolean;
}

function onlineDevices<D extends FleetDevice>(index: FleetIndex<D>, visible?: (device: D) => boolean): D[] {
  return [...index.all()].filter((device) => device.online && (visible?.(device) ?? true));
}

function populationOf(devices: readonly FleetDevice[], axis: Axis): Population {
  if (axis === "device") return devicePopulation(devices);
  return capabilityPopulation(devices.map((device) => capabilitiesOf(device, axis)));
}

function splitKey(qualified: string): { axis: Axis; key: string } {
  const dot = qualified.indexOf(".");
  const advice = "Write device.KEY, function.KEY or event.KEY, such as device.location.";
  if (dot < 0 || dot === qualified.length - 1) {
    throw new FleetError("key_not_axis_qualified", `${quote(qualified)} is not an axis and a key. ${advice}`);
  }
  const word = qualified.slice(0, dot);
  const axis = AXES.find((candidate) => candidate === word);
  if (axis === undefined) throw new FleetError("unknown_axis", `${quote(word)} is not an axis. ${advice}`);
  return { axis, key: qualified.slice(dot + 1) };
}

/** The labels of the online devices, and of their functions and events. */
export function labelOverview<D extends FleetDevice>(
  index: FleetIndex<D>,
  visible?: (device: D) => boolean,
): LabelOverview {
  const devices = onlineDevices(index, visible);
  const functions = populationOf(devices, "function");
  const events = populationOf(devices, "event");
  return {
    totalDevices: devices.length,
    totalFunctions: sizeOf(functions),
    totalEvents: sizeOf(events),
    deviceKeys: histogramOf(devicePopulation(devices), true),
    functionKeys: histogramOf(functions, false),
    eventKeys: histogramOf(events, false),
  };
}

/** One page of the values of a key such as `device.location` among the online devices, most frequent first. */
export function labelValues<D extends FleetDevice>(
  index: FleetIndex<D>,
  query: { key: string; offset: number; limit: number; visible?: (device: D) => boolean },
): LabelValues {
  const { axis, key } = splitKey(query.key);
  const end = pageEnd(query.offset, query.limit);
  const population = populationOf(onlineDevices(index, query.visible), axis);
  const tally = new ValueTally();
  population((labels, times) => {
    const value = labels.get(key);
    if (value !== undefined) tally.add(value, times);
  });
  return {
    axis,
    key,
    matched: tally.size,
    nextOffset: end < tally.size ? end : null,
    values: tally.top(end).slice(query.offset),
    axisTotal: sizeOf(population),
    multivalued: tally.multivalued,
  };
}
