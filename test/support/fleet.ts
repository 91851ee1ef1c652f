import { afterAll, afterEach, beforeAll } from "@jest/globals";
import { connect, type Fleet } from "fleetcall";
import { type Device, type DeviceDefinition, type DeviceOptions, startDevice } from "fleetcall/edge";
import { type Cluster, type ClusterOptions, startCluster } from "./cluster.ts";

export interface TestFleet {
  cluster: Cluster;
  /** A client for each dispatcher. */
  clients: Fleet[];
  /** Starts a device on one dispatcher. It is stopped after the test. */
  device(definition: DeviceDefinition, dispatcher?: number, options?: DeviceOptions): Promise<Device>;
}

/** Call at the top of a test file or a `describe`, for one cluster that its tests share. */
export function useFleet(options?: ClusterOptions): TestFleet {
  const devices: Device[] = [];
  const at = (dispatcher: number) => ({ url: fleet.cluster.dispatchers[dispatcher].url, token: fleet.cluster.token });
  const fleet = {
    async device(definition, dispatcher = 0, deviceOptions = {}) {
      const device = await startDevice(definition, { ...at(dispatcher), onConnection() {}, ...deviceOptions });
      devices.push(device);
      return device;
    },
  } as TestFleet;
  beforeAll(async () => {
    fleet.cluster = await startCluster(options);
    fleet.clients = fleet.cluster.dispatchers.map((_, dispatcher) => connect(at(dispatcher)));
  });
  afterEach(() => Promise.all(devices.splice(0).map((device) => device.stop())));
  afterAll(async () => {
    await Promise.all(fleet.clients?.map((client) => client.close()) ?? []);
    await fleet.cluster?.stop();
  });
  return fleet;
}
