import type { DeviceGuards, JsonObject } from "../../client/index.ts";
import type { DeviceList, ListedDevice } from "../fleet/device-list.ts";
import { type Cell, formatTable } from "./table.ts";
import { counted, safeText } from "./text.ts";
import { describeAge, describeLabels, describeValue, paragraphs } from "./values.ts";

/** What keeps a device from taking calls. */
export function obstaclesOf({ online, stopped, claimed_by }: { online?: boolean } & DeviceGuards): string[] {
  return [online === false && "offline", stopped && "stopped", claimed_by && `claimed by ${claimed_by}`].flatMap(
    (state) => state || [],
  );
}

/** The columns for the fields that `--where` read: those that some row has, and that the table does not show anyway. */
export function fieldColumns(
  rows: Iterable<JsonObject | undefined>,
  shown: readonly string[] = [],
): { headings: string[]; cellsOf: (row?: JsonObject) => string[] } {
  const names = new Set([...rows].flatMap((row) => Object.keys(row ?? {})));
  const headings = [...names].filter((name) => !shown.includes(name.replace(/^labels\./, "")));
  const cellsOf = (row: JsonObject = {}): string[] =>
    headings.map((name) => describeValue(Object.hasOwn(row, name) ? row[name]! : null));
  return { headings, cellsOf };
}

function stateOf(device: ListedDevice): Cell {
  const obstacles = [...obstaclesOf(device), ...(device.conflict ? ["id conflict"] : [])];
  const text = [...(device.online ? ["online"] : []), ...obstacles].join(", ");
  return { text, colour: device.stopped ? "red" : obstacles.length > 0 ? "yellow" : "green" };
}

/** A bare name that is also a heading of the table is shown in full, as in `status.state`. */
function fullName(name: string, devices: readonly ListedDevice[]): string {
  if (name !== "state" && name !== "device") return name;
  const holder = devices.find(({ fields = {} }) => name in fields)!;
  if (name in holder.labels) return `labels.${name}`;
  return holder.identity[name] === holder.fields![name] ? `identity.${name}` : `status.${name}`;
}

export function deviceListTable({ devices, now = 0 }: DeviceList): string {
  const fields = fieldColumns(
    devices.map((device) => device.fields),
    ["type", "location"],
  );
  const rows = devices.map((device) => {
    const { type = "", location = "", ...others } = device.labels;
    // It would only repeat the type, and take the room of labels that say more.
    if (others.category === type) delete others.category;
    const seen = device.online ? "" : describeAge(now - device.last_seen);
    return [
      device.device_id,
      stateOf(device),
      seen,
      String(type),
      String(location),
      ...fields.cellsOf(device.fields),
      describeLabels(others),
    ];
  });
  const headings = fields.headings.map((name) => fullName(name, devices));
  return formatTable(["device", "state", "last seen", "type", "location", ...headings, "labels"], rows);
}

/** The count comes last, after anything that qualifies it. */
export function deviceListSummary({ matched, offline, devices, predicate_errors, hint }: DeviceList): string {
  const stopped = devices.filter((device) => device.stopped).length;
  const claimed = devices.filter((device) => device.claimed_by).length;
  const counts = [counted(matched, "device")];
  if (matched > 0) counts.push(counted(offline, "offline", "offline"));
  if (stopped > 0) counts.push(counted(stopped, "stopped", "stopped"));
  if (claimed > 0) counts.push(counted(claimed, "claimed", "claimed"));
  const failed = predicate_errors && `--where could not be evaluated on ${counted(predicate_errors, "device")}.`;
  const note = [failed, hint].filter(Boolean).join(" ");
  return [...(note ? [safeText(note)] : []), counts.join(", ")].join("\n");
}

export function describeDeviceList(list: DeviceList): string {
  return paragraphs(list.matched > 0 && deviceListTable(list), deviceListSummary(list));
}
