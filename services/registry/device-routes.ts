import { checkDeviceId } from "../../core/declaration.ts";
import { FleetError, quote } from "../../core/errors.ts";
import { hintFor } from "../../core/fleet/hint.ts";
import { labelsToJson, NO_LABELS } from "../../core/labels.ts";
import { parseSelector } from "../../core/selector/parse.ts";
import { RegistryService } from "../../proto/gen/fleetcall/v1/registry_pb.ts";
import type { KnownDevice } from "../fleet/known-device.ts";
import { type Route, unary } from "../server/api.ts";
import type { Principal } from "../access/principal.ts";
import type { Platform } from "../service.ts";
import { checkMayRelabel, stopIdsOn } from "./label-route.ts";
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
        operatorLabelsJson: device.operatorLabels.size > 0 ? labelsToJson(device.operatorLabels) : "",
      };
    }),

    unary(RegistryService.method.forgetDevice, async ({ deviceId }, { principal }) => {
      const { tenant, grants } = principal;
      const labels = fleet.copy.assignedTo(tenant, deviceId)?.labels ?? NO_LABELS;
      // Labels outlast the record of a device that was away for long.
      const hasOnlyLabels =
        labels.size > 0 && !fleet.copy.get(tenant, deviceId) && grants.sees({ id: deviceId, labels });
      const device = hasOnlyLabels ? undefined : find(principal, deviceId);
      const removal = { keys: [...labels.keys()], apply: () => NO_LABELS };
      if (device && labels.size > 0) checkMayRelabel(platform, principal, device, removal);
      const obstacle = device && (await forgetting.forget(device));
      if (obstacle) throw new FleetError("conflict", `The device ${quote(deviceId)} ${obstacle}`);
      if (labels.size > 0)
        await fleet.labels.update(tenant, deviceId, removal.apply, device ? stopIdsOn(platform, device) : []);
      audit.record(principal, { action: "forget_device", subject: deviceId });
      return {};
    }),
  ];
}
