import type { Capability, Labels, LabelValue } from "../device.ts";
import { compareText } from "./order.ts";

export interface ValueCount {
  value: string;
  count: number;
}

/** How often each value of one label occurs. */
export interface KeyCounts {
  key: string;
  /** The most frequent values, ties by text. */
  values: ValueCount[];
  /** How many values were left out. */
  more: number;
  /** Whether anything counted has a list for this label. */
  multivalued: boolean;
  /** For a multivalued label of devices: how many have it, which the counts no longer tell. */
  uniqueDevices?: number;
}

const SHOWN_VALUES = 20;

function byFrequency(a: ValueCount, b: ValueCount): number {
  return b.count - a.count || compareText(a.value, b.value);
}

/** Counts the values of one label. */
export class ValueTally {
  multivalued = false;
  holders = 0;
  readonly #counts = new Map<string, ValueCount>();

  get size(): number {
    return this.#counts.size;
  }

  has(value: string): boolean {
    return this.#counts.has(value);
  }

  add(value: LabelValue, times: number): void {
    this.holders += times;
    if (typeof value === "string") return this.#count(value, times);
    this.multivalued = true;
    for (const text of value.length > 1 ? new Set(value) : value) this.#count(text, times);
  }

  /** The most frequent values. A label such as a serial number has very many, so they are never all sorted. */
  top(count: number): ValueCount[] {
    let kept: ValueCount[] = [];
    let worst: ValueCount | undefined;
    for (const entry of this.#counts.values()) {
      if (worst && byFrequency(entry, worst) > 0) continue;
      if (kept.push(entry) < 2 * count) continue;
      kept = kept.sort(byFrequency).slice(0, count);
      worst = kept.at(-1);
    }
    return kept.sort(byFrequency).slice(0, count);
  }

  #count(value: string, times: number): void {
    const entry = this.#counts.get(value);
    if (entry) entry.count += times;
    else this.#counts.set(value, { value, count: times });
  }
}

/** Calls `visit` with the labels of each thing counted, and how many things it stands for. */
export type Population = (visit: (labels: Labels, times: number) => void) => void;

export function devicePopulation(devices: readonly { labels: Labels }[]): Population {
  return (visit) => devices.forEach(({ labels }) => visit(labels, 1));
}

/** A list that many devices share is visited once. */
export function capabilityPopulation(lists: readonly (readonly Capability[])[]): Population {
  const shares = new Map<readonly Capability[], number>();
  for (const list of lists) shares.set(list, (shares.get(list) ?? 0) + 1);
  return (visit) => shares.forEach((times, list) => list.forEach(({ labels }) => visit(labels, times)));
}

export function sizeOf(population: Population): number {
  let size = 0;
  population((_labels, times) => (size += times));
  return size;
}

/** The counts of every label, in the order of the keys. */
export function histogramOf(population: Population, ofDevices: boolean): KeyCounts[] {
  const tallies = new Map<string, ValueTally>();
  population((labels, times) => {
    for (const [key, value] of labels) {
      if (typeof value !== "string" && value.length === 0) continue;
      let tally = tallies.get(key);
      if (tally === undefined) tallies.set(key, (tally = new ValueTally()));
      tally.add(value, times);
    }
  });
  const histogram = Array.from(tallies, ([key, tally]) => ({
    key,
    values: tally.top(SHOWN_VALUES),
    more: Math.max(0, tally.size - SHOWN_VALUES),
    multivalued: tally.multivalued,
    ...(ofDevices && tally.multivalued && { uniqueDevices: tally.holders }),
  }));
  return histogram.sort((a, b) => compareText(a.key, b.key));
}
