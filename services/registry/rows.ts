import type { MessageInitShape } from "@bufbuild/protobuf";
import type { Capability } from "../../core/device.ts";
import { type JsonValue, stringifyJson } from "../../core/json.ts";
import { labelsToWire } from "../../core/labels.ts";
import type { CapabilitySchema } from "../../proto/gen/fleetcall/v1/common_pb.ts";
import type { DeviceRowSchema } from "../../proto/gen/fleetcall/v1/registry_pb.ts";
import type { KnownDevice } from "../fleet/known-device.ts";

const STATUS_CHARS = 4 * 2 ** 20;

function asText(value: JsonValue | undefined): string | undefined {
  if (value === undefined || value === null) return undefined;
  return typeof value === "string" ? value : stringifyJson(value);
}

export function capabilityRow(capability: Capability, withSchema: boolean): MessageInitShape<typeof CapabilitySchema> {
  const { name, description, schemaJson, streams } = capability;
  const labels = labelsToWire(capability.labels);
  return withSchema ? { name, labels, streams, description, schemaJson } : { name, labels, streams };
}

export function deviceRow(device: KnownDevice, withSchemas: boolean): MessageInitShape<typeof DeviceRowSchema> {
  return {
    deviceId: device.id,
    deviceType: asText(device.identity.device_type),
    location: asText(device.status.location),
    availability: asText(device.status.availability),
    labelsJson: device.labelsJson,
    functionNames: device.functions.map(({ name }) => name),
    functions: withSchemas ? device.functions.map((declared) => capabilityRow(declared, true)) : [],
    online: device.online,
  };
}

/** Drops the rows after those whose statuses fill a page, and returns how many are left. */
export function addStatus(rows: ReturnType<typeof deviceRow>[], found: readonly { device: KnownDevice }[]): number {
  let chars = 0;
  const last = rows.findIndex((row, at) => {
    row.statusJson = found[at]!.device.record.statusJson || "{}";
    return (chars += row.statusJson.length) > STATUS_CHARS;
  });
  if (last >= 0) rows.length = last + 1;
  return rows.length;
}
