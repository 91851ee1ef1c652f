// The registry's answers as JSON results. `Object.fromEntries` keeps a key called `__proto__` an ordinary key.
import { FleetError } from "../../core/errors.ts";
import type { ValueCount } from "../../core/fleet/histogram.ts";
import { isJsonObject, type JsonObject } from "../../core/json.ts";
import { labelsFromWire } from "../../core/labels.ts";
import type { FieldSummary } from "../../core/query/summary.ts";
import type * as Wire from "../../proto/gen/fleetcall/v1/registry_pb.ts";
import type { DiscoverOptions } from "../options.ts";
import type { PayloadReader } from "../arguments/payloads.ts";
import type * as Json from "../results.ts";

/** A field that the contract says is always there. */
export function required<Value>(value: Value | undefined): Value {
  if (value !== undefined) return value;
  throw new FleetError("internal", "The control plane's answer is incomplete. Check that it is a current fleetcall.");
}

function readObject(text: string, read: PayloadReader): JsonObject {
  const value = read(text);
  return isJsonObject(value) ? value : {};
}

function valueCounts(values: readonly ValueCount[]): Record<string, number> {
  return Object.fromEntries(values.map(({ value, count }) => [value, count]));
}

function histogram(keys: Wire.LabelCounts[]): Json.LabelHistogram {
  return Object.fromEntries(
    keys.map(({ key, values, more, multivalued, uniqueDevices }) => [
      key,
      {
        values: valueCounts(values),
        ...(more > 0 && { more }),
        ...(multivalued && { multivalued }),
        ...(uniqueDevices !== undefined && { unique_devices: uniqueDevices }),
      },
    ]),
  );
}

export function fieldSummaries(fields: readonly FieldSummary[]): Record<string, Json.FieldSummary> {
  return Object.fromEntries(
    fields.map(({ key, type, count, min, max, mean, values, others }) => [
      key,
      {
        type,
        count,
        ...(min !== undefined && { min, max, mean }),
        ...(values.length > 0 && { values: valueCounts(values) }),
        ...(others > 0 && { others }),
      },
    ]),
  );
}

function page(answer: { matched: number; nextOffset?: number }, returned: number, offset = 0): Json.Page {
  return { matched: answer.matched, returned, offset, next_offset: answer.nextOffset ?? null };
}

/** Written without spreads, which were most of the time that a page took. */
function conflictOf({ conflict }: Wire.DeviceRow): { conflict?: Json.IdConflict } {
  return conflict ? { conflict: { takeovers: conflict.takeovers, last_seen: conflict.lastAtMs / 1000 } } : {};
}

function guardsOf({ stopped, claimedBy }: Wire.DeviceRow): Json.DeviceGuards {
  return { ...(stopped && { stopped }), ...(claimedBy !== "" && { claimed_by: claimedBy }) };
}

function deviceRow(row: Wire.DeviceRow, withSchemas: boolean, read: PayloadReader): Json.DeviceRow {
  const result: Json.DeviceRow = {
    device_id: row.deviceId,
    device_type: row.deviceType ?? null,
    location: row.location ?? null,
    function_count: row.functionNames.length,
    function_names: row.functionNames,
    status: row.availability ?? null,
    labels: readObject(row.labelsJson, read) as Json.LabelSet,
    online: row.online,
    ...conflictOf(row),
  };
  if (row.stopped || row.claimedBy !== "") Object.assign(result, guardsOf(row));
  if (row.statusJson !== "") result.full_status = readObject(row.statusJson, read);
  if (!withSchemas) return result;
  const functions = row.functions.map(({ name, description, schemaJson, streams, timeoutMs }) => ({
    name,
    description,
    parameters: read(schemaJson),
    ...(streams && { streams }),
    ...(timeoutMs && { timeout: timeoutMs / 1000 }),
  }));
  return { ...result, functions };
}

function capabilityRow(
  row: Wire.CapabilityRow,
  answer: Wire.DiscoverResponse,
  read: PayloadReader,
): Json.CapabilityRow {
  const { name, description, schemaJson, labels, streams, timeoutMs } = required(row.capability);
  const schemaKey = answer.scope.includes("event") ? "payload_schema" : "parameters";
  return {
    device_id: row.deviceId,
    name,
    ...(answer.withSchemas && { description, [schemaKey]: read(schemaJson) }),
    labels: labels.length === 0 ? null : (Object.fromEntries(labelsFromWire(labels)) as Json.LabelSet),
    ...(streams && { streams }),
    ...(timeoutMs && { timeout: timeoutMs / 1000 }),
    ...(!row.online && { online: false }),
  };
}

export function discoverResult(
  answer: Wire.DiscoverResponse,
  { offset, where }: DiscoverOptions,
  read: PayloadReader,
): Json.DiscoverResult {
  const results =
    answer.scope === "device_only"
      ? answer.devices.map((row) => deviceRow(row, answer.withSchemas, read))
      : answer.capabilities.map((row) => capabilityRow(row, answer, read));
  return {
    scope: answer.scope,
    ...page(answer, results.length, offset),
    results,
    label_histogram: histogram(answer.labelHistogram),
    ...(answer.moreKeys && { more_keys: true }),
    ...(where !== undefined && { predicate_errors: answer.predicateErrors }),
    ...(answer.conflicts.length > 0 && { conflicts: answer.conflicts }),
    ...(answer.hint !== "" && { hint: answer.hint }),
  } as Json.DiscoverResult;
}

export function labelsResult(
  { answer }: Wire.DiscoverLabelsResponse,
  offset: number | undefined,
): Json.LabelOverview | Json.LabelValues {
  if (answer.case === "values") {
    const { axis, key, values, axisTotal, multivalued } = answer.value;
    return {
      axis,
      key,
      ...page(answer.value, values.length, offset),
      values: valueCounts(values),
      axis_total: axisTotal,
      ...(multivalued && { multivalued }),
    };
  }
  const overview = required(answer.value);
  return {
    total_devices: overview.totalDevices,
    total_functions: overview.totalFunctions,
    total_events: overview.totalEvents,
    device_keys: histogram(overview.deviceKeys),
    function_keys: histogram(overview.functionKeys),
    event_keys: histogram(overview.eventKeys),
    status_keys: fieldSummaries(overview.statusKeys),
    ...(overview.moreKeys && { more_keys: true }),
  };
}

export function deviceStatus(answer: Wire.GetDeviceStatusResponse, read: PayloadReader): Json.DeviceStatus {
  const device = required(answer.device);
  const { clock, operatorLabelsJson } = answer;
  return {
    device_id: device.deviceId,
    device_type: device.deviceType ?? null,
    location: device.location ?? null,
    status: readObject(answer.statusJson, read),
    functions: device.functionNames,
    events: answer.eventNames,
    identity: readObject(answer.identityJson, read),
    labels: readObject(device.labelsJson, read) as Json.LabelSet,
    ...(operatorLabelsJson && { operator_labels: readObject(operatorLabelsJson, read) as Json.LabelSet }),
    online: device.online,
    last_seen: answer.lastSeenAtMs / 1000,
    ...conflictOf(device),
    ...guardsOf(device),
    ...(clock && { clock: { offset_ms: clock.offsetMs, uncertainty_ms: clock.uncertaintyMs } }),
  };
}
