import { connect } from "fleetcall";
import { startCluster } from "../support/cluster.ts";
import { MATCHES, storeRecords } from "../support/records.ts";
import { withEmptyCall } from "./baselines.ts";
import { expectCount, type Samples } from "./samples.ts";
import { blockOf, inBlocks } from "./turns.ts";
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
    const samples = await withEmptyCall((call) =>
      inBlocks(calls / 2, { discover: blockOf(discover), "empty call": blockOf(call) }),
    );
    await Promise.all([registry, ...cluster.dispatchers].map((service) => service.kill("SIGTERM")));
    return samples;
  } finally {
    await fleet.close();
    await cluster.stop();
  }
}
