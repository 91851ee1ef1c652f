import { Kvm } from "@nats-io/kv";
import { connect as connectToNats } from "@nats-io/transport-node";
import { STORE_FORMAT } from "../../core/format.ts";
import { encode } from "../../core/wire.ts";
import { CapabilitiesSchema, DeviceRecordSchema } from "../../proto/gen/fleetcall/store/v1/fleet_pb.ts";
import { bucketKey } from "../../services/bus/subjects.ts";

/** How many of them share a location. */
export const MATCHES = 100;
const WRITES_AT_ONCE = 1000;

/** One machine cannot attach this many, so their records are written as a dispatcher would have left them. */
export async function storeRecords(natsUrls: string[], count: number): Promise<void> {
  const nats = await connectToNats({ servers: natsUrls, noAsyncTraces: true });
  const bucket = await new Kvm(nats).open("fleetcall_devices");
  const capabilities = encode(CapabilitiesSchema, { functions: [{ name: "mark" }, { name: "ping" }] });
  const store = (id: string, serial: number) => {
    const labelsJson = JSON.stringify({ category: "sensor", location: `lab-${serial % (count / MATCHES)}` });
    const record = { format: STORE_FORMAT, tenant: "default", id, generation: 1, lastSeenAtMs: Date.now() };
    const [profile, statusJson] = [{ labelsJson, capabilities }, JSON.stringify({ battery: serial % 100 })];
    return bucket.put(bucketKey("default", id), encode(DeviceRecordSchema, { ...record, profile, statusJson }));
  };
  const ids = Array.from({ length: count }, (_, serial) => `unit-${serial}`);
  for (let at = 0; at < count; at += WRITES_AT_ONCE) {
    await Promise.all(ids.slice(at, at + WRITES_AT_ONCE).map((id, index) => store(id, at + index)));
  }
  await nats.close();
}
