// How a query compares values, and keeps the first rows of many.
import { compareText } from "../fleet/order.ts";
import { stringifyJson } from "../json.ts";
import { isList, isMap, isNumber, toJson, type Value } from "../predicate/values.ts";

/** Text that is the same for equal values, and for no others. */
export function identityOf(value: Value): string {
  if (typeof value === "string") return JSON.stringify(value);
  if (typeof value !== "object" || value === null) return String(value);
  if (isList(value)) return `[${value.map(identityOf).join()}]`;
  if (!isMap(value)) return stringifyJson(toJson(value));
  const entries = Array.from(value, ([key, item]) => `${identityOf(key)}:${identityOf(item)}`);
  return `{${entries.sort().join()}}`;
}

function rankOf(value: Value): number {
  if (isNumber(value)) return 0;
  if (typeof value === "string") return 1;
  if (typeof value === "boolean") return 2;
  return value === null ? 4 : 3;
}

/**
 * Numbers come first, then texts, booleans, other values and null. `descending` reverses only the order within each kind,
 * so that a reading of "n/a" is never among the highest.
 */
export function compareValues(a: Value, b: Value, descending = false): number {
  const kinds = rankOf(a) - rankOf(b);
  if (kinds !== 0) return kinds;
  const [first, second] = descending ? [b, a] : [a, b];
  if (typeof first === "string") return compareText(first, second as string);
  if (typeof first === "object") return compareText(identityOf(first), identityOf(second));
  const [x, y] = [first, second] as [number, number];
  return x < y ? -1 : x > y ? 1 : 0;
}

const SLOT_BYTES = 16;

/** Roughly how much memory a value holds. */
export function bytesOf(value: Value): number {
  if (typeof value === "string") return SLOT_BYTES + value.length;
  let bytes = SLOT_BYTES;
  if (isList(value)) for (const item of value) bytes += bytesOf(item);
  else if (isMap(value)) for (const [key, item] of value) bytes += bytesOf(key) + bytesOf(item);
  return bytes;
}

export interface Ranked {
  readonly keys: readonly Value[];
  /** Decides between rows whose keys are equal, lowest first. */
  readonly serial: number;
}

export interface PageRequest {
  readonly offset: number;
  readonly limit: number;
}

/** A page ends with the row that takes it past this, by `bytesOf`. */
const PAGE_BYTES = 2 * 2 ** 20;
const LEAST_BUFFER = 64;

/** Keeps the rows up to the end of one page, out of any number that come in any order. */
export class TopRows<Item extends Ranked & { readonly bytes: number }> {
  bytes = 0;
  private items: Item[] = [];
  private last: Item | undefined;
  private pruneAtBytes = 2 * PAGE_BYTES;

  constructor(
    private readonly descending: readonly boolean[],
    private readonly request: PageRequest,
  ) {}

  /** False for a row that cannot be on the page or before it, whatever comes later. */
  wants(ranked: Ranked): boolean {
    return !this.last || this.compare(ranked, this.last) < 0;
  }

  add(item: Item): void {
    const { offset, limit } = this.request;
    this.bytes += item.bytes;
    if (this.items.push(item) >= 2 * (offset + limit) + LEAST_BUFFER || this.bytes > this.pruneAtBytes) this.prune();
  }

  page(): Item[] {
    this.prune();
    return this.items.slice(this.request.offset);
  }

  /** A row that comes later can only move the others back, so one that is past the page now stays past it. */
  prune(): void {
    const { offset, limit } = this.request;
    const items = this.items.sort((a, b) => this.compare(a, b));
    let [end, pageBytes] = [offset, 0];
    while (end < items.length && end < offset + limit && pageBytes <= PAGE_BYTES) pageBytes += items[end++]!.bytes;
    if (end < items.length) this.last = items[end - 1];
    this.items = items.slice(0, end);
    this.bytes = this.items.reduce((sum, { bytes }) => sum + bytes, 0);
    this.pruneAtBytes = 2 * Math.max(this.bytes, PAGE_BYTES);
  }

  private compare(a: Ranked, b: Ranked): number {
    for (let at = 0; at < a.keys.length; at++) {
      const order = compareValues(a.keys[at]!, b.keys[at]!, this.descending[at]);
      if (order !== 0) return order;
    }
    return a.serial - b.serial;
  }
}
