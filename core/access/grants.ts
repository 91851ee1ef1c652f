import type { Labels } from "../device.ts";
import type { Limits } from "../limits.ts";
import { matchesFilter } from "../selector/match.ts";
import { parseSelector, refuseEmptyFilters } from "../selector/parse.ts";
import type { Selector } from "../selector/selector.ts";

interface Labelled {
  readonly id: string;
  readonly labels: Labels;
}

interface Member {
  readonly name: string;
  readonly labels: Labels;
}

/** What the `allow` selectors of a token cover. With none, it is everything. */
export class Grants {
  private readonly selectors: readonly Selector[];

  /** Throws if a selector is not fit to be a grant. */
  constructor(allow: readonly string[], limits: Limits) {
    this.selectors = allow.map((text) => parseSelector(text, limits));
    this.selectors.forEach(refuseEmptyFilters);
  }

  get narrowed(): boolean {
    return this.selectors.length > 0;
  }

  sees({ id, labels }: Labelled): boolean {
    return !this.narrowed || this.selectors.some(({ device }) => matchesFilter(device, id, labels));
  }

  /** Whether it covers all of a device, which includes writing to it. */
  coversWhole({ id, labels }: Labelled): boolean {
    return !this.narrowed || this.selectors.some(({ device, member }) => !member && matchesFilter(device, id, labels));
  }

  /** Whether it may call this function of a device, or hear this event. */
  covers({ id, labels }: Labelled, axis: "function" | "event", asked: Member): boolean {
    if (!this.narrowed) return true;
    return this.selectors.some(
      ({ device, member }) =>
        matchesFilter(device, id, labels) &&
        (!member || (member.axis === axis && matchesFilter(member.filter, asked.name, asked.labels))),
    );
  }
}
