import { checkDeviceId } from "../../core/declaration.ts";
import { FleetError, quote } from "../../core/errors.ts";
import { hintFor } from "../../core/fleet/hint.ts";
import { parseSelector } from "../../core/selector/parse.ts";
import { RegistryService } from "../../proto/gen/fleetcall/v1/registry_pb.ts";
import type { KnownDevice } from "../fleet/known-device.ts";
import { type Route, unary } from "../server/api.ts";
import type { Principal } from "../access/principal.ts";
import type { Platform } from "../service.ts";
import { deviceRow } from "./rows.ts";
import type { Forgetting } from "./forgetting.ts";

export function deviceRoutes(platform: Platform, forgetting: Forgetting): Route[] {
  const { fleet, audit, clock } = platform;
  const { limits } = platform.settings;
  const find = ({ tenant, sees }: Principal, id: string): KnownDevice => {
    checkDeviceId(id);
    const device = fleet.copy.get(tenant, id);
    if (device && sees(device)) return device;
    const hint = hintFor(fleet.copy.index(tenant), parseSelector(`device(${id})`, limits), sees);
    const advice = hint ?? "List the devices with discover 'device(*)'.";
    throw new FleetError("not_found", `There is no device ${quote(id)}. ${advice}`, hint ? { hint } : {});
  };

  return [
    unary(RegistryService.method.getDeviceStatus, ({ deviceId }, { principal }) => {
      const device = find(principal, deviceId);
      return {
        device: deviceRow(platform, device, false),
        identityJson: device.profile.identityJson || "{}",
        statusJson: device.record.statusJson || "{}",
        eventNames: device.events.map(({ name }) => name),
        lastSeenAtMs: device.online ? clock.now() : device.record.lastSeenAtMs,
        clock: device.record.clock,
      };
    }),

    unary(RegistryService.method.forgetDevice, async ({ deviceId }, { principal }) => {
      const obstacle = await forgetting.forget(find(principal, deviceId));
      if (obstacle) throw new FleetError("conflict", `The device ${quote(deviceId)} ${obstacle}`);
      audit.record(principal, { action: "forget_device", subject: deviceId });
      return {};
    }),
  ];
}
