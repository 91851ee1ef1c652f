import type { FleetDevice, Labels } from "../device.ts";
import { matchesFilter } from "../selector/match.ts";
import type { Filter, Term } from "../selector/selector.ts";
import { Dictionary } from "./dictionary.ts";
import { sameLabels, textsOf } from "./label-value.ts";
import { compareText } from "./order.ts";

/** A device's place in the index, under its id. It outlives the device objects that are put into it. */
interface Slot<D> {
  readonly text: string;
  device: D;
  /** The labels that it is filed under, which the device may have replaced since. */
  labels: Labels;
}

/** The devices that have one value of one label. */
interface Posting<D> {
  readonly text: string;
  readonly slots: Set<Slot<D>>;
}

/** Past this share of the fleet, walking it in order is quicker than sorting the candidates. */
const WALK_SHARE = 1 / 8;

/** The devices of one tenant, found by id and by label. `online` and `status` are not indexed. */
export class FleetIndex<D extends FleetDevice> {
  readonly #slots = new Dictionary<Slot<D>>();
  readonly #postings = new Map<string, Dictionary<Posting<D>>>();

  get size(): number {
    return this.#slots.size;
  }

  get(id: string): D | undefined {
    return this.#slots.get(id)?.device;
  }

  /** Every device in the order of its id. Later changes do not disturb the iteration. */
  all(): Iterable<D> {
    return this.select({ terms: [], empty: false });
  }

  /** Adds a device or replaces the one with its id. Put a device again when its labels change. */
  put(device: D): void {
    const { id, labels } = device;
    const slot = this.#slots.get(id);
    if (slot === undefined) return this.#file(this.#slots.add({ text: id, device, labels }));
    const relabelled = !sameLabels(slot.labels, labels);
    if (relabelled) this.#unfile(slot);
    slot.device = device;
    slot.labels = labels;
    if (relabelled) this.#file(slot);
  }

  remove(id: string): void {
    const slot = this.#slots.get(id);
    if (slot === undefined) return;
    this.#unfile(slot);
    this.#slots.delete(slot);
  }

  /** The devices that pass the filter, online or not, in the order of their ids' bytes. */
  select(filter: Filter): D[] {
    const devices: D[] = [];
    const consider = (slot: Slot<D>): void => {
      if (matchesFilter(filter, slot.text, slot.labels)) devices.push(slot.device);
    };
    const candidates = this.#candidates(filter);
    if (candidates === undefined) this.#slots.forEach(consider);
    else candidates.sort((a, b) => compareText(a.text, b.text)).forEach(consider);
    return devices;
  }

  /** The devices of the narrowest term, unless no term is narrow. */
  #candidates(filter: Filter): Slot<D>[] | undefined {
    const plans = filter.terms.filter((term) => !term.negated).map((term) => this.#plan(term));
    let narrowest: Set<Slot<D>>[] | undefined;
    let bound = Math.max(2, this.size * WALK_SHARE);
    for (const plan of plans.sort((a, b) => a.cost - b.cost)) {
      if (plan.cost >= bound) break;
      const groups = plan.run();
      const count = groups.reduce((sum, group) => sum + group.size, 0);
      if (count < bound) [narrowest, bound] = [groups, count];
    }
    if (narrowest === undefined) return undefined;
    const union = new Set<Slot<D>>();
    for (const group of narrowest) for (const slot of group) union.add(slot);
    return [...union];
  }

  #plan(term: Term): { cost: number; run(): Set<Slot<D>>[] } {
    if (term.key === undefined) {
      const ids = this.#slots.search(term);
      return { cost: ids.cost, run: () => [ids.run()] };
    }
    const values = this.#postings.get(term.key)?.search(term);
    return { cost: values?.cost ?? 0, run: () => Array.from(values?.run() ?? [], ({ slots }) => slots) };
  }

  #file(slot: Slot<D>): void {
    for (const [key, value] of slot.labels) {
      for (const text of textsOf(value)) {
        let postings = this.#postings.get(key);
        if (postings === undefined) this.#postings.set(key, (postings = new Dictionary()));
        (postings.get(text) ?? postings.add({ text, slots: new Set() })).slots.add(slot);
      }
    }
  }

  #unfile(slot: Slot<D>): void {
    for (const [key, value] of slot.labels) {
      const postings = this.#postings.get(key);
      if (postings === undefined) continue;
      for (const text of textsOf(value)) {
        const posting = postings.get(text);
        if (posting?.slots.delete(slot) && posting.slots.size === 0) postings.delete(posting);
      }
      if (postings.size === 0) this.#postings.delete(key);
    }
  }
}
