import { z } from "zod";
import { quote } from "../../../core/errors.ts";
import { compareText } from "../../../core/fleet/order.ts";
import { type JsonObject, stringifyJson } from "../../../core/json.ts";
import { RPC, RpcError, type TheirBus } from "./bus.ts";
import type { Guest } from "./guest.ts";
import type { Guests } from "./guests.ts";
import type { Offered } from "./offered.ts";

const LARGEST_PAGE = 200;
const ENVELOPE_BYTES = 1024;

const QUERY = z.object({
  offset: z.int().min(0).nullish(),
  limit: z.int().min(1).nullish(),
  device_id: z.string().nullish(),
  device_type: z.string().nullish(),
  location: z.string().nullish(),
});

type Query = z.output<typeof QUERY>;
type DeviceRecord = JsonObject & {
  device_id: string;
  identity: JsonObject;
  status: JsonObject;
  capabilities: { functions: unknown[] };
};

function recordOf({ registration, status, registry }: Guest): DeviceRecord {
  return { ...registration, status, registry } as unknown as DeviceRecord;
}

const textOf = (value: unknown): string => (typeof value === "string" ? value : "");
const typeOf = ({ identity }: DeviceRecord): string => textOf(identity.device_type);
const locationOf = ({ status }: DeviceRecord): string => textOf(status.location);

function page(records: DeviceRecord[], { offset, limit, device_type, location }: Query, maxBytes: number): string {
  const holds = (text: string, part: string | null | undefined): boolean =>
    text.toLowerCase().includes(part?.toLowerCase() ?? "");
  const matched = records.filter((record) => holds(typeOf(record), device_type) && holds(locationOf(record), location));
  if (!limit) return stringifyJson({ devices: matched });
  const texts: string[] = [];
  let left = maxBytes - ENVELOPE_BYTES;
  for (const record of matched.slice(offset ?? 0).slice(0, Math.min(limit, LARGEST_PAGE))) {
    const text = stringifyJson(record);
    if ((left -= Buffer.byteLength(text) + 1) < 0 && texts.length > 0) break;
    texts.push(text);
  }
  const end = (offset ?? 0) + texts.length;
  return `{"devices":[${texts.join(",")}],"next_offset":${end < matched.length ? end : null},"total_matched":${matched.length}}`;
}

function overview(records: DeviceRecord[]): string {
  const grouped = (keyOf: typeof typeOf, otherOf: typeof typeOf, others: string): object => {
    const groups = new Map<string, string[]>();
    for (const record of records) {
      const [key, other] = [keyOf(record) || "unknown", otherOf(record) || "unknown"];
      if (!groups.get(key)?.push(other)) groups.set(key, [other]);
    }
    return Object.fromEntries(
      Array.from(groups, ([key, all]) => [key, { count: all.length, [others]: [...new Set(all)].sort() }]),
    );
  };
  return JSON.stringify({
    total_devices: records.length,
    total_functions: records.reduce((sum, { capabilities }) => sum + capabilities.functions.length, 0),
    by_type: grouped(typeOf, locationOf, "locations"),
    by_location: grouped(locationOf, typeOf, "types"),
  });
}

/** Answers their clients' questions about both kinds of device. Returns a function that stops that. */
export function serveDiscovery(bus: TheirBus, guests: Guests, offered: Offered): () => void {
  // Their own devices are listed even while ours cannot be.
  const without = (error: unknown): undefined => void bus.note("our devices", error);
  let ours: JsonObject[] | undefined;
  const everyRecord = async (fresh: boolean): Promise<DeviceRecord[]> => {
    if (fresh || !ours) ours = (await offered.records().catch(without)) ?? [];
    return [...guests.all().map(recordOf), ...(ours as DeviceRecord[])].sort((a, b) =>
      compareText(a.device_id, b.device_id),
    );
  };

  return bus.serve("discovery", "orch", async (method, { value }) => {
    const { data: query, error } = QUERY.safeParse(value.params ?? {});
    if (error) throw new RpcError(RPC.invalidParams, `${error.issues[0]!.path.join(".")}: ${error.issues[0]!.message}`);
    if (method === "discovery/listDevices") return page(await everyRecord(!query.offset), query, bus.maxBytes);
    if (method === "discovery/describeFleet") return overview(await everyRecord(true));
    if (method !== "discovery/getDevice") throw new RpcError(RPC.unknownMethod, `Unknown method: ${quote(method)}`);
    if (!query.device_id) throw new RpcError(RPC.invalidParams, "device_id is required");
    const guest = guests.get(query.device_id);
    return stringifyJson({
      device: (guest ? recordOf(guest) : await offered.record(query.device_id).catch(without)) ?? null,
    });
  });
}
