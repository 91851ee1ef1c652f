import type { Capability, FleetDevice } from "../device.ts";
import { ErrorSample } from "../predicate/sample.ts";
import type { Scope, Selector } from "../selector/selector.ts";
import type { FleetIndex } from "./fleet-index.ts";
import { hintFor } from "./hint.ts";
import { capabilityPopulation, devicePopulation, histogramOf, sizeOf, type KeyCounts } from "./histogram.ts";
import { pageEnd } from "./page.ts";
import { memberMatcher } from "./resolve.ts";

export interface DiscoverQuery<D> {
  selector: Selector;
  includeOffline: boolean;
  offset: number;
  limit: number;
  /** Devices for which this is false do not exist for the caller. */
  visible?: (device: D) => boolean;
  /** Asked once for each device that the selector has left. */
  where?: (device: D) => { matched: boolean; error?: string };
}

export interface Discovery<D> {
  scope: Scope;
  /** How many rows there are on all pages together. */
  matched: number;
  /** The devices of all pages. */
  devices: readonly D[];
  rows: { device: D; capability?: Capability }[];
  nextOffset: number | null;
  /** Whether so few matched that the rows should carry their schemas. */
  withSchemas: boolean;
  /** Over all matches, not the page. */
  histogram: KeyCounts[];
  /** On how many devices `where` could not be evaluated. */
  predicateErrors: number;
  hint?: string;
}

const MAX_DEVICES_WITH_SCHEMAS = 5;
const MAX_MEMBERS_WITH_SCHEMAS = 20;

function memberRows<D>(
  devices: readonly D[],
  membersOf: (device: D) => readonly Capability[],
  offset: number,
  end: number,
): Discovery<D>["rows"] {
  const rows: Discovery<D>["rows"] = [];
  let position = 0;
  for (const device of devices) {
    for (const capability of membersOf(device)) {
      if (position >= end) return rows;
      if (position++ >= offset) rows.push({ device, capability });
    }
  }
  return rows;
}

const devicesIn = (count: number): string => `${count} ${count === 1 ? "device" : "devices"}`;

function whereHint(selected: number, matched: number, errors: number, sample = ""): string {
  const none = `The selector matches ${devicesIn(selected)}, but where holds on none.`;
  const failures = `could not be evaluated on ${devicesIn(errors)}, such as ${sample}`;
  return errors === 0 ? none : matched === 0 ? `${none} It ${failures}` : `where ${failures}`;
}

/** One page of what a selector matches, by device id and then name, with the labels of all of it. */
export function discover<D extends FleetDevice>(index: FleetIndex<D>, query: DiscoverQuery<D>): Discovery<D> {
  const { selector, includeOffline, offset, visible, where } = query;
  const end = pageEnd(offset, query.limit);
  const membersOf = selector.member && memberMatcher(selector.member);
  const selected = index
    .select(selector.device)
    .filter((device) => (includeOffline || device.online) && membersOf?.(device).length !== 0)
    .filter((device) => visible?.(device) ?? true);

  let predicateErrors = 0;
  const sample = new ErrorSample();
  const devices = selected.filter((device) => {
    if (!where) return true;
    const { matched, error } = where(device);
    if (error !== undefined) {
      predicateErrors++;
      sample.offer(error, device.id);
    }
    return matched;
  });

  const population = membersOf ? capabilityPopulation(devices.map(membersOf)) : devicePopulation(devices);
  const matched = sizeOf(population);
  let hint: string | undefined;
  if (selected.length === 0) hint = hintFor(index, selector, visible);
  else if (matched === 0 || predicateErrors > 0)
    hint = whereHint(selected.length, matched, predicateErrors, sample.text);
  return {
    scope: selector.scope,
    matched,
    devices,
    rows: membersOf
      ? memberRows(devices, membersOf, offset, end)
      : devices.slice(offset, end).map((device) => ({ device })),
    nextOffset: end < matched ? end : null,
    withSchemas: matched <= (membersOf ? MAX_MEMBERS_WITH_SCHEMAS : MAX_DEVICES_WITH_SCHEMAS),
    histogram: histogramOf(population, membersOf === undefined),
    predicateErrors,
    ...(hint !== undefined && { hint }),
  };
}
