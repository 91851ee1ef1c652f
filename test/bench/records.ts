import { connect } from "fleetcall";
import { startCluster } from "../support/cluster.ts";
import { MATCHES, storeRecords } from "../support/records.ts";
import { expectCount, type Samples, times } from "./samples.ts";
import type { Plan } from "./workload.ts";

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
