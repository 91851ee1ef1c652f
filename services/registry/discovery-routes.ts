import type { MessageInitShape } from "@bufbuild/protobuf";
import { discover } from "../../core/fleet/discover.ts";
import type { FleetIndex } from "../../core/fleet/fleet-index.ts";
import type { KeyCounts } from "../../core/fleet/histogram.ts";
import { labelOverview, labelValues } from "../../core/fleet/labels.ts";
import { Summariser } from "../../core/query/summary.ts";
import { parseSelector } from "../../core/selector/parse.ts";
import {
  CapabilityRowSchema,
  DeviceRowSchema,
  type LabelOverviewSchema,
  RegistryService,
  ValueCountSchema,
} from "../../proto/gen/fleetcall/v1/registry_pb.ts";
import type { KnownDevice } from "../fleet/known-device.ts";
import { fillPage } from "../pages.ts";
import { readCondition, readPageSize } from "../requests.ts";
import { type Route, unary } from "../server/api.ts";
import type { Platform } from "../service.ts";
import { capabilityRow, conflictsAmong, deviceRow } from "./rows.ts";

const LARGEST_PAGE = 1000;
const HISTOGRAM_BYTES = 512 * 1024;
const COUNT_BYTES = 8;

/** Leaves out the largest keys, so that one long label does not crowd out the others. */
function keysThatFit(keys: KeyCounts[]): KeyCounts[] {
  const sizeOf = ({ key, values }: KeyCounts): number =>
    values.reduce((sum, { value }) => sum + value.length + COUNT_BYTES, key.length);
  let room = HISTOGRAM_BYTES;
  const sized = keys.map((counts) => ({ counts, size: sizeOf(counts) })).sort((a, b) => a.size - b.size);
  const kept = new Set(sized.filter(({ size }) => (room -= size) >= 0).map(({ counts }) => counts));
  return keys.filter((counts) => kept.has(counts));
}

function overviewOf(
  index: FleetIndex<KnownDevice>,
  sees: (device: KnownDevice) => boolean,
): MessageInitShape<typeof LabelOverviewSchema> {
  const overview = labelOverview(index, sees);
  const all = [overview.deviceKeys, overview.functionKeys, overview.eventKeys];
  const kept = all.map(keysThatFit);
  const statuses = new Summariser();
  for (const device of index.all()) if (device.online && sees(device)) statuses.add(device.status);
  const { fields: statusKeys, more } = statuses.result();
  const [deviceKeys, functionKeys, eventKeys] = kept;
  const moreKeys = more || kept.flat().length < all.flat().length;
  return { ...overview, deviceKeys, functionKeys, eventKeys, statusKeys, moreKeys };
}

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
        where: condition && ((device) => condition.test(device)),
      });
      const withSchemas = found.withSchemas || request.includeSchemas;
      const capabilities = fillPage(
        selector.member ? found.rows : [],
        CapabilityRowSchema,
        ({ device, capability }) => ({
          deviceId: device.id,
          online: device.online,
          capability: capabilityRow(capability!, withSchemas),
        }),
      );
      const devices = fillPage(selector.member ? [] : found.rows, DeviceRowSchema, ({ device }) => {
        const row = deviceRow(platform, device, withSchemas);
        if (request.includeStatus) row.statusJson = device.record.statusJson || "{}";
        return row;
      });
      const kept = capabilities.length + devices.length;
      const labelHistogram = keysThatFit(found.histogram);
      return {
        scope: found.scope,
        matched: found.matched,
        nextOffset: kept < found.rows.length ? request.offset + kept : (found.nextOffset ?? undefined),
        devices,
        capabilities,
        withSchemas,
        labelHistogram,
        moreKeys: labelHistogram.length < found.histogram.length,
        predicateErrors: found.predicateErrors,
        hint: found.hint,
        conflicts: conflictsAmong(found.devices, clock.now()),
      };
    }),

    unary(RegistryService.method.discoverLabels, ({ key, offset, limit }, { principal }) => {
      const index = fleet.copy.index(principal.tenant);
      if (key === undefined) return { answer: { case: "overview" as const, value: overviewOf(index, principal.sees) } };
      const page = labelValues(index, {
        key,
        offset,
        limit: readPageSize(limit, 50, LARGEST_PAGE),
        visible: principal.sees,
      });
      const values = fillPage(page.values, ValueCountSchema, (value) => value);
      const nextOffset = values.length < page.values.length ? offset + values.length : (page.nextOffset ?? undefined);
      return { answer: { case: "values" as const, value: { ...page, values, nextOffset } } };
    }),
  ];
}
