// What the Fleet page lists, and the call that has the same devices.
import {
  type DiscoverResult,
  type Fleet,
  FleetError,
  type JsonValue,
  type WhereOptions,
} from "../../../../../client/browser.ts";
import { DEFAULT_LIMITS } from "../../../../../core/limits.ts";
import { parseSelector } from "../../../../../core/selector/parse.ts";
import { number } from "../../lib/format.ts";
import { devicesIn, halvesOf } from "../../lib/selector-text.ts";

const MOST_NAMED = 1000;
/** A label's key counts only in a word such as `line:a`, since "type" would otherwise find every device. */
const HAS_WORDS = `bindings.search_words.all(word,
  identity.exists(key, type(identity[key]) == string && identity[key].lowerAscii().contains(word)) ||
  labels.exists(key, (type(labels[key]) == string ? [labels[key]] : labels[key]).exists(value,
    (word.contains(":") ? key + ":" + value : word.contains("=") ? key + "=" + value : value).lowerAscii().contains(word))))`;

export interface Filter {
  selector: string;
  /** Words, each of which must be in a device's id, identity or labels. */
  search: string | undefined;
  where: string | undefined;
  onlineOnly: boolean;
}

export type Listing = DiscoverResult & {
  selector: string;
  /** How many matches are offline, whether or not they are listed. */
  offline: number;
  columns: string[];
  /** By device id: when it was last seen, and its value for each column. */
  details: Map<string, { lastSeen: number; values: JsonValue[] }>;
};

function conditionOf({ search, where }: Filter): WhereOptions {
  if (search === undefined) return { where };
  const words = search.replace(/[A-Z]/g, (letter) => letter.toLowerCase()).split(/\s+/);
  return { where: where ? `${HAS_WORDS} && (${where}\n)` : HAS_WORDS, bindings: { search_words: words } };
}

async function detailsOf(
  fleet: Fleet,
  page: DiscoverResult,
  columns: string[],
  signal: AbortSignal,
): Promise<Listing["details"]> {
  if (!page.results.some(({ online }) => online === false || columns.length > 0)) return new Map();
  const select = [
    "device_id",
    "last_seen",
    ...columns.map((path) => `status${path.startsWith("[") ? "" : "."}${path}`),
  ];
  const { rows } = await fleet.query({
    from: "devices",
    selector: devicesIn(page.results),
    select,
    limit: MOST_NAMED,
    signal,
  });
  return new Map(rows.map(([id, lastSeen, ...values]) => [id as string, { lastSeen: Number(lastSeen), values }]));
}

export async function list(
  fleet: Fleet,
  filter: Filter,
  { columns, ...page }: { columns: string[]; offset: number; limit: number; signal: AbortSignal },
): Promise<Listing> {
  const { selector, search, where, onlineOnly } = filter;
  const [condition, one] = [conditionOf(filter), { limit: 1, signal: page.signal }];
  // Alone first, so that an error points into what was typed.
  if (search && where) await fleet.discover(selector, { ...one, where });
  const [found, other] = await Promise.all([
    fleet.discover(selector, { ...condition, ...page, includeOffline: !onlineOnly }),
    fleet.discover(selector, { ...condition, ...one, includeOffline: onlineOnly }),
  ]);
  const offline = Math.max(0, (found.matched - other.matched) * (onlineOnly ? -1 : 1));
  return { ...found, selector, offline, columns, details: await detailsOf(fleet, found, columns, page.signal) };
}

/** The address of the Call page for these devices. A call's selector cannot search or name events, so those become ids. */
export async function callOn(fleet: Fleet, filter: Filter): Promise<Record<string, string | undefined>> {
  const { selector, search, where, onlineOnly } = filter;
  const { device, member } = parseSelector(selector, DEFAULT_LIMITS);
  const functions = member?.axis === "function" ? halvesOf(selector).functions : "";
  const call = { where, pick: functions && "1" };
  // Empty parentheses list every device, but a call refuses them.
  if (search === undefined && member?.axis !== "event")
    return { ...call, selector: device.empty ? `device(*)${functions}` : selector };
  const options = { ...conditionOf(filter), includeOffline: !onlineOnly, limit: MOST_NAMED };
  const found = await fleet.discover(selector, options);
  if (found.matched === 0) throw new FleetError("no_match", "The list has nothing to call.");
  if (found.next_offset === null) return { ...call, selector: devicesIn(found.results) + functions };
  const cause = `The list has ${number(found.matched)} matches, which are too many to name one by one.`;
  throw new FleetError("limit_exceeded", `${cause} Narrow it, or pick the same devices by their labels.`);
}
