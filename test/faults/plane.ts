// A control plane whose services each have a link to NATS that can be broken and a clock that can be stepped.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Fleet } from "fleetcall";
import type { DeviceDefinition, DeviceOptions } from "fleetcall/edge";
import { type Cluster, type ClusterOptions, startCluster } from "../support/cluster.ts";
import { type NatsProxy, startNatsProxy } from "../support/nats-proxy.ts";
import { type Host, startNetwork } from "../support/network.ts";
import { type WallClock, wallClock } from "../support/wall-clock.ts";
import { connect, MAIN, startDevice } from "./product.ts";

export interface Plane {
  cluster: Cluster;
  /** For scratch files. */
  folder: string;
  /** Those of the dispatchers, and then those of the registries. */
  links: NatsProxy[];
  clocks: WallClock[];
  /** Of the NATS nodes, if they can be partitioned. */
  hosts: Host[];
  /** Clients and devices in this process. They end with the plane. */
  connect(url: string | string[]): Fleet;
  attach(definition: DeviceDefinition, options: DeviceOptions): ReturnType<typeof startDevice>;
  /** Has `cleanup` run by `stop`, before all that was started earlier. */
  onStop(cleanup: () => unknown): void;
  stop(): Promise<void>;
}

export interface PlaneOptions extends Pick<ClusterOptions, "dispatchers" | "registries" | "natsNodes" | "natsConfig"> {
  env?: Record<string, string>;
  /** Puts each NATS node in a network namespace. */
  partitionable?: boolean;
  /** The one NATS node that each service knows, in the order of `links`. Left out, each knows all. */
  nodeOf?: number[];
}

export async function startPlane({ partitionable, nodeOf, ...options }: PlaneOptions): Promise<Plane> {
  const folder = mkdtempSync(join(tmpdir(), "fleetcall-faults-"));
  const cleanups: (() => unknown)[] = [() => rmSync(folder, { recursive: true, force: true })];
  const onStop = (cleanup: () => unknown) => void cleanups.push(cleanup);
  const stop = async () => {
    for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
  };
  const [links, clocks]: [NatsProxy[], WallClock[]] = [[], []];
  try {
    const network = partitionable ? await startNetwork(options.natsNodes) : undefined;
    onStop(() => network?.stop());
    onStop(() => Promise.all(links.map((link) => link.stop())));
    const cluster = await startCluster({
      ...options,
      main: MAIN,
      natsNetwork: { hosts: network?.hosts, unadvertised: true },
      async envOf(role, serial, { urls }) {
        const at = role === "dispatcher" ? serial : (options.dispatchers ?? 1) + serial;
        links[at] = await startNatsProxy(nodeOf ? [urls[nodeOf[at]]] : urls);
        clocks[at] = wallClock(join(folder, `clock-${at}`));
        return { FLEETCALL_NATS_URL: links[at].urls.join(), ...clocks[at].env };
      },
    });
    onStop(() => cluster.stop());
    const { token } = cluster;
    return {
      ...{ cluster, folder, links, clocks, hosts: network?.hosts ?? [], onStop, stop },
      connect(url) {
        const fleet = connect({ url, token });
        onStop(() => fleet.close());
        return fleet;
      },
      async attach(definition, more) {
        const device = await startDevice(definition, { token, onConnection() {}, ...more });
        onStop(() => device.stop());
        return device;
      },
    };
  } catch (error) {
    await stop();
    throw error;
  }
}
