// The whole list that `fleetcall devices` shows. `query` knows when a device was last seen, and `discover` its guards.
import type {
  DeviceGuards,
  Fleet,
  IdConflict,
  JsonObject,
  JsonValue,
  LabelSet,
  QueryResult,
  WhereOptions,
} from "../../client/index.ts";
import { quote } from "../../core/errors.ts";
import { ErrorSample } from "../../core/predicate/sample.ts";
import { fieldsIn, readFields, selectorsOf } from "./where-fields.ts";

export interface ListedDevice extends DeviceGuards {
  device_id: string;
  online: boolean;
  last_seen: number;
  labels: LabelSet;
  identity: JsonObject;
  conflict?: IdConflict;
  /** Its values of the fields that `where` reads. */
  fields?: JsonObject;
}

export interface DeviceList {
  matched: number;
  offline: number;
  devices: ListedDevice[];
  /** On how many devices `where` could not be evaluated. Only with `where`. */
  predicate_errors?: number;
  hint?: string;
  /** The control plane's time. Only if something matched. */
  now?: number;
}

export interface DeviceSearch extends WhereOptions {
  selector?: string;
  text?: string;
}

const SELECT = ["device_id", "online", "last_seen", "labels", "identity", "now"];
const PAGE = 1000;

type Selected = [id: string, online: boolean, lastSeen: number, labels: LabelSet, identity: JsonObject, now: number];

function textsIn(value: JsonValue): string[] {
  if (value === null) return [];
  return typeof value === "object" ? Object.values(value).flatMap(textsIn) : [String(value)];
}

/** A label's key counts only in a search such as `line:a`, since "type" or "on" would otherwise find every device. */
function hasText(
  { device_id, labels, identity }: Pick<ListedDevice, "device_id" | "labels" | "identity">,
  text: string,
): boolean {
  const mark = /[:=]/.exec(text)?.[0];
  const pairs = mark
    ? Object.entries(labels).flatMap(([key, value]) => textsIn(value).map((each) => key + mark + each))
    : [];
  const wanted = text.toLowerCase();
  return [device_id, ...textsIn(labels), ...textsIn(identity), ...pairs].some((each) =>
    each.toLowerCase().includes(wanted),
  );
}

/** Each page starts after the last id, so that a device that comes or goes meanwhile cannot hide or repeat another. */
async function* pagesOf(fleet: Fleet, { selector, where, bindings }: DeviceSearch): AsyncGenerator<QueryResult> {
  for (let condition = where; ;) {
    const page = await fleet.query({
      from: "devices",
      selector,
      where: condition,
      bindings,
      select: SELECT,
      limit: PAGE,
    });
    yield page;
    if (page.next_offset === null) return;
    condition = `device_id > ${JSON.stringify(page.rows.at(-1)![0])}${where === undefined ? "" : ` && (${where}\n)`}`;
  }
}

async function addGuards(fleet: Fleet, devices: ListedDevice[]): Promise<void> {
  const byId = new Map(devices.map((device) => [device.device_id, device]));
  for (const selector of selectorsOf([...byId.keys()])) {
    for (let offset: number | null = 0; offset !== null;) {
      const page = await fleet.discover(selector, { includeOffline: true, offset });
      for (const { device_id, stopped, claimed_by, conflict } of page.scope === "device_only" ? page.results : [])
        Object.assign(
          byId.get(device_id)!,
          stopped && { stopped },
          claimed_by && { claimed_by },
          conflict && { conflict },
        );
      offset = page.next_offset;
    }
  }
}

interface Found {
  devices: ListedDevice[];
  /** The first page of each query that evaluated `where`. */
  pages: QueryResult[];
  /** Set if the text alone finds nothing. */
  isTextAbsent?: boolean;
}

async function readDevices(fleet: Fleet, search: DeviceSearch): Promise<Found> {
  const devices: ListedDevice[] = [];
  let first: QueryResult | undefined;
  for await (const page of pagesOf(fleet, search)) {
    first ??= page;
    for (const [device_id, online, last_seen, labels, { ...identity }] of page.rows as Selected[]) {
      delete identity.device_id;
      const device = { device_id, online, last_seen, labels, identity };
      if (hasText(device, search.text ?? "")) devices.push(device);
    }
  }
  return { devices, pages: [first!] };
}

/** The text narrows first, so that `where` reports no errors of the devices outside the search. */
async function findDevices(fleet: Fleet, search: DeviceSearch): Promise<Found> {
  const { text, ...rest } = search;
  if (!text) return readDevices(fleet, search);
  const withText = await readDevices(fleet, { selector: search.selector, text });
  if (withText.devices.length === 0) {
    // A where that can never work is refused all the same.
    if (search.where !== undefined) await fleet.query({ from: "devices", ...rest, select: "count()" });
    return { devices: [], pages: [], isTextAbsent: true };
  }
  if (search.where === undefined) return withText;
  const parts: Found[] = [];
  for (const selector of selectorsOf(withText.devices.map(({ device_id }) => device_id)))
    parts.push(await readDevices(fleet, { ...rest, selector }));
  return { devices: parts.flatMap(({ devices }) => devices), pages: parts.flatMap(({ pages }) => pages) };
}

/** A hint such as "No row has…" is true of the whole search only if every part of it says so. */
function whereHint(pages: readonly QueryResult[]): string | undefined {
  const hint = pages[0]?.hint;
  if (hint && pages.every((page) => page.hint === hint)) return hint;
  const sample = new ErrorSample();
  for (const { sample_error } of pages) if (sample_error) sample.offer(sample_error);
  return sample.text;
}

function otherWayToFind(text: string): string {
  if (/^offline$/i.test(text)) return " To list the offline devices: fleetcall devices --where '!online'";
  if (/^online$/i.test(text)) return " To list the online devices: fleetcall devices --where online";
  if (/^(e?stop(ped)?|claim(ed)?)$/i.test(text)) return " To list the stops and claims: fleetcall guards";
  const isPattern = text.includes("*") && /^[\w.:/*-]+$/.test(text);
  return isPattern ? ` A pattern goes in a selector: fleetcall devices 'device(${text})'` : "";
}

const textHint = (text: string): string => `No id, label or identity contains ${quote(text)}.${otherWayToFind(text)}`;

export async function listDevices(fleet: Fleet, search: DeviceSearch): Promise<DeviceList> {
  const { devices, pages, isTextAbsent } = await findDevices(fleet, search);
  const ids = devices.map(({ device_id }) => device_id);
  const fields = (await fieldsIn(search)).filter((field) => !SELECT.includes(field));
  const [values] = await Promise.all([readFields(fleet, ids, fields), addGuards(fleet, devices)]);
  for (const device of devices) if (values.has(device.device_id)) device.fields = values.get(device.device_id);
  const skipped = pages.reduce((sum, page) => sum + page.skipped, 0);
  const hint = isTextAbsent ? textHint(search.text!) : whereHint(pages);
  return {
    matched: devices.length,
    offline: devices.filter(({ online }) => !online).length,
    devices,
    ...(search.where !== undefined && { predicate_errors: skipped }),
    ...(hint && { hint }),
    now: pages.find(({ rows }) => rows.length > 0)?.rows[0]![SELECT.length - 1] as number | undefined,
  };
}
