import { Kvm } from "@nats-io/kv";
import { connect as connectToNats } from "@nats-io/transport-node";
import { connect } from "fleetcall";
import { STORE_FORMAT } from "../../core/format.ts";
import { encode } from "../../core/wire.ts";
import { CapabilitiesSchema, DeviceRecordSchema } from "../../proto/gen/fleetcall/store/v1/fleet_pb.ts";
import { bucketKey } from "../../services/bus/subjects.ts";
import { startCluster } from "../support/cluster.ts";
import { expectCount, type Samples, times } from "./samples.ts";
import { deviceIds, type Plan } from "./workload.ts";

const MATCHES = 100;
const WRITES_AT_ONCE = 1000;

/** One machine cannot attach this many, so their records are written as a dispatcher would have left them. */
async function storeRecords(natsUrls: string[], count: number): Promise<void> {
  const nats = await connectToNats({ servers: natsUrls, noAsyncTraces: true });
  const bucket = await new Kvm(nats).open("fleetcall_devices");
  const capabilities = encode(CapabilitiesSchema, { functions: [{ name: "mark" }, { name: "ping" }] });
  const store = (id: string, serial: number) => {
    const labelsJson = JSON.stringify({ category: "sensor", location: `lab-${serial % (count / MATCHES)}` });
    const record = { format: STORE_FORMAT, tenant: "default", id, generation: 1, lastSeenAtMs: Date.now() };
    const profile = { labelsJson, capabilities };
    return bucket.put(bucketKey("default", id), encode(DeviceRecordSchema, { ...record, profile }));
  };
  const ids = deviceIds(count);
  for (let at = 0; at < count; at += WRITES_AT_ONCE) {
    await Promise.all(ids.slice(at, at + WRITES_AT_ONCE).map((id, index) => store(id, at + index)));
  }
  await nats.close();
}

export async function measureRecords({ records, calls }: Plan): Promise<Samples> {
  const { NODE_OPTIONS = "", BENCH_PROFILES = "" } = process.env;
  const cluster = await startCluster({ registries: 0, env: { NODE_OPTIONS, BENCH_PROFILES } });
  const fleet = connect({ url: cluster.url, token: cluster.token });
  try {
    await storeRecords(cluster.nats.urls, records);
    const registry = await cluster.add("registry");
    const discover = async () => {
      const { returned } = await fleet.discover("device(location:lab-0)", { includeOffline: true });
      expectCount("rows", returned, MATCHES);
    };
    const discoveries = await times(calls, discover);
    await Promise.all([registry, ...cluster.dispatchers].map((service) => service.kill("SIGTERM")));
    return { discover: discoveries };
  } finally {
    await fleet.close();
    await cluster.stop();
  }
}
