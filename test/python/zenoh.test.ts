// A real Device Connect device and the bridge, on two hosts that find each other by multicast.
import { execFileSync } from "node:child_process";
import { resolve } from "node:path";
import { afterAll, expect, test } from "@jest/globals";
import { connect } from "fleetcall";
import { startCluster } from "../support/cluster.ts";
import { canPartition, startNetwork } from "../support/network.ts";
import { usePrograms } from "../support/programs.ts";
import { PACKAGE_PATH, packageEnvironment, pythonEnvironment } from "../support/python.ts";
import { collect } from "../support/tokens.ts";
import { until } from "../support/until.ts";

const ours = await packageEnvironment();
const theirs = await pythonEnvironment("device-connect", resolve("test/bench/device-connect/requirements.txt"), {
  install: true,
});
const start = usePrograms();
const cleanups: (() => unknown)[] = [];
afterAll(async () => {
  for (const cleanup of cleanups.reverse()) await cleanup();
});

(canPartition() ? test : test.skip)(
  "a Device Connect device in Zenoh mode appears on the fleet, with its calls and events",
  async () => {
    const network = await startNetwork(2);
    cleanups.push(network.stop);
    const [plant, office] = network.hosts;
    for (const { enter, address } of network.hosts) {
      const route = `ip route add 224.0.0.0/4 via ${address}`;
      execFileSync(enter[0], [...enter.slice(1), "sh", "-c", `PATH=$PATH:/usr/sbin:/sbin ${route}`]);
    }
    const here = plant.address.replace(/\d+$/, "1");
    const cluster = await startCluster({ env: { FLEETCALL_HOST: here, FLEETCALL_INSECURE: "true" } });
    const fleet = connect({ url: cluster.url, token: cluster.token });
    cleanups.push(cluster.stop, () => fleet.close());
    const on = ({ enter }: typeof plant, args: string[], env = {}) =>
      start(enter[0], [...enter.slice(1), ...args], { env });

    const valve = on(plant, [`${theirs}/python`, "test/python/zenoh-valve.py"]);
    const address = { FLEETCALL_URL: cluster.url, FLEETCALL_TOKEN: cluster.token, no_proxy: "*" };
    const bridge = on(office, [`${ours}/python`, "-m", "fleetcall", "bridge", "device-connect"], {
      ...PACKAGE_PATH,
      ...address,
    });
    await bridge.printed(/valve\.1 is online/, 60_000);
    const selector = "device(type:valve, category:valve, via:device-connect)";
    const call = (name: string, params = {}, options = {}) =>
      fleet.invoke(`${selector}.function(${name})`, params, options);
    expect((await fleet.discover(`${selector}.function(direction:write)`)).results).toMatchObject([
      { device_id: "valve.1", name: "pump", description: "Lets water through." },
    ]);
    const events = fleet.subscribe(`${selector}.event(leaked)`);
    await events.ready;
    expect(await call("pump", { litres: 3 })).toMatchObject({ success: true, result: { litres: 3 } });
    expect(await collect(events, 1)).toMatchObject([{ payload: { litres: 3 } }]);
    expect(await call("jam")).toMatchObject({
      outcome: "failed",
      error: { message: expect.stringContaining("stuck") },
    });

    // A call that outlasts its time-out is not sent again, and a stop does not wait behind it.
    const held = await fleet.broadcast(`${selector}.function(hold)`, {}, { timeoutMs: 1500 });
    expect((await fleet.awaitReplies(held.correlation_id)).counts).toEqual({ unknown: 1 });
    expect(await fleet.estop(selector)).toMatchObject({ confirmed: true, still_running_devices: ["valve.1"] });
    expect(await call("pump", { litres: 4 })).toMatchObject({ outcome: "denied" });
    await call("release");
    await until("its answer comes", async () => (await fleet.awaitReplies(held.correlation_id)).counts.succeeded);
    expect(valve.output.match(/^(holding|pumped \d)$/gm)).toEqual(["pumped 3", "holding"]);

    await valve.stop("SIGTERM");
    await until("it is offline", async () => !(await fleet.getDeviceStatus("valve.1")).online, 60_000);
    expect(await bridge.stop("SIGTERM")).toBe(0);
    expect(bridge.output).not.toContain("Traceback");
  },
  180_000,
);
