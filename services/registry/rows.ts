import type { MessageInitShape } from "@bufbuild/protobuf";
import { isShown } from "../../core/fleet/conflict.ts";
import { locationIn } from "../../core/fleet/status.ts";
import type { Capability } from "../../core/device.ts";
import { type JsonValue, stringifyJson } from "../../core/json.ts";
import { labelsToWire } from "../../core/labels.ts";
import type { CapabilitySchema } from "../../proto/gen/fleetcall/v1/common_pb.ts";
import type { DeviceRowSchema } from "../../proto/gen/fleetcall/v1/registry_pb.ts";
import type { KnownDevice } from "../fleet/known-device.ts";
import type { Platform } from "../service.ts";

const CONFLICTS_NAMED = 20;

function asText(value: JsonValue | undefined): string | undefined {
  if (value === undefined || value === null) return undefined;
  return typeof value === "string" ? value : stringifyJson(value);
}

export function capabilityRow(capability: Capability, withSchema: boolean): MessageInitShape<typeof CapabilitySchema> {
  const { name, description, schemaJson, streams, timeoutMs } = capability;
  const labels = labelsToWire(capability.labels);
  return withSchema ? { name, labels, streams, description, schemaJson, timeoutMs } : { name, labels, streams };
}

export function deviceRow(
  { guards, clock }: Pick<Platform, "guards" | "clock">,
  device: KnownDevice,
  withSchemas: boolean,
): MessageInitShape<typeof DeviceRowSchema> {
  const { stops, claim } = guards.of(device.record.tenant).on(device);
  return {
    deviceId: device.id,
    deviceType: asText(device.identity.device_type),
    location: asText(locationIn(device.status)),
    availability: asText(device.status.availability),
    labelsJson: device.labelsJson,
    functionNames: device.functions.map(({ name }) => name),
    functions: withSchemas ? device.functions.map((declared) => capabilityRow(declared, true)) : [],
    online: device.online,
    conflict: isShown(device.record.conflict, clock.now()) ? device.record.conflict : undefined,
    stopped: stops.length > 0,
    claimedBy: claim?.stored.madeBy,
  };
}

export function conflictsAmong(devices: readonly KnownDevice[], nowMs: number): string[] {
  const conflicted = devices.filter(({ record }) => isShown(record.conflict, nowMs));
  return conflicted.slice(0, CONFLICTS_NAMED).map(({ id }) => id);
}
