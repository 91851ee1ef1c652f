import { discover } from "../../core/fleet/discover.ts";
import { labelOverview, labelValues } from "../../core/fleet/labels.ts";
import type { Condition } from "../../core/predicate/condition.ts";
import { parseSelector } from "../../core/selector/parse.ts";
import { RegistryService } from "../../proto/gen/fleetcall/v1/registry_pb.ts";
import type { KnownDevice } from "../fleet/known-device.ts";
import { readCondition, readPageSize } from "../requests.ts";
import { type Route, unary } from "../server/api.ts";
import type { Platform } from "../service.ts";
import { addStatus, capabilityRow, conflictsAmong, deviceRow } from "./rows.ts";

const LARGEST_PAGE = 1000;

const verdictOf =
  (condition: Condition) =>
  (device: KnownDevice): boolean | "error" => {
    const { matched, error } = condition.test(device);
    return error === undefined ? matched : "error";
  };

export function discoveryRoutes(platform: Platform): Route[] {
  const { fleet, clock } = platform;
  const { limits } = platform.settings;
  return [
    unary(RegistryService.method.discover, (request, { principal }) => {
      const selector = parseSelector(request.selector, limits);
      const condition = readCondition(request, limits);
      const found = discover(fleet.copy.index(principal.tenant), {
        selector,
        includeOffline: request.includeOffline,
        offset: request.offset,
        limit: readPageSize(request.limit, 200, LARGEST_PAGE),
        visible: principal.sees,
        where: condition && verdictOf(condition),
      });
      const withSchemas = found.withSchemas || request.includeSchemas;
      const capabilities = found.rows.flatMap(({ device, capability }) =>
        capability
          ? { deviceId: device.id, online: device.online, capability: capabilityRow(capability, withSchemas) }
          : [],
      );
      const devices = selector.member ? [] : found.rows.map(({ device }) => deviceRow(platform, device, withSchemas));
      const kept = request.includeStatus && !selector.member ? addStatus(devices, found.rows) : found.rows.length;
      return {
        scope: found.scope,
        matched: found.matched,
        nextOffset: kept < found.rows.length ? request.offset + kept : (found.nextOffset ?? undefined),
        devices,
        capabilities,
        withSchemas,
        labelHistogram: found.histogram,
        predicateErrors: found.predicateErrors,
        hint: found.hint,
        conflicts: conflictsAmong(found.devices, clock.now()),
      };
    }),

    unary(RegistryService.method.discoverLabels, ({ key, offset, limit }, { principal }) => {
      const index = fleet.copy.index(principal.tenant);
      if (key === undefined)
        return { answer: { case: "overview" as const, value: labelOverview(index, principal.sees) } };
      const page = labelValues(index, {
        key,
        offset,
        limit: readPageSize(limit, 50, LARGEST_PAGE),
        visible: principal.sees,
      });
      return { answer: { case: "values" as const, value: { ...page, nextOffset: page.nextOffset ?? undefined } } };
    }),
  ];
}
