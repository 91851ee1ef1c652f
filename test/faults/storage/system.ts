// What the tests of storage share: a plane for each test, and ways to look at it and to damage it.
import { cp, rm } from "node:fs/promises";
import { join } from "node:path";
import { jetstreamManager } from "@nats-io/jetstream";
import { connect as connectToNats } from "@nats-io/transport-node";
import { afterEach } from "@jest/globals";
import { connect, type CreateTokenOptions, type Fleet } from "fleetcall";
import type { Service } from "../../support/cluster.ts";
import { until } from "../../support/until.ts";
import { type Plane, type PlaneOptions, startPlane } from "../plane.ts";

export interface System extends Plane {
  /** Of the first dispatcher. */
  fleet: Fleet;
  urls: string[];
  /** A client with a new token. */
  as(name: string, options: CreateTokenOptions): Promise<{ token: string; client: Fleet }>;
}

/** Call at the top of a test file. Gives a starter of systems, which are stopped after each test. */
export function useSystems(): (options?: PlaneOptions) => Promise<System> {
  const planes: Plane[] = [];
  afterEach(() => Promise.all(planes.splice(0).map((plane) => plane.stop())));
  return async (options = {}) => {
    const plane = await startPlane(options);
    planes.push(plane);
    const urls = plane.cluster.dispatchers.map(({ url }) => url);
    const fleet = plane.connect(urls[0]);
    const as = async (name: string, permissions: CreateTokenOptions) => {
      const { token } = await fleet.access.createToken(name, permissions);
      const client = connect({ url: urls[0], token });
      plane.onStop(() => client.close());
      return { token, client };
    };
    return { ...plane, fleet, urls, as };
  };
}

export const failureOf = (work: Promise<unknown>) =>
  work.then(
    () => undefined,
    (error) => error,
  );

/** The sum of a metric's series whose names and labels begin in this way. */
export async function metricOf(monitorUrl: string, start: string): Promise<number> {
  const lines = (await (await fetch(`${monitorUrl}/metrics`)).text()).split("\n");
  return lines.filter((line) => line.startsWith(start)).reduce((sum, line) => sum + Number(line.split(" ").at(-1)), 0);
}

export const servicesOf = ({ cluster }: Plane): Service[] => [...cluster.dispatchers, ...cluster.registries];

export async function restartServices(plane: Plane, signal: NodeJS.Signals, meanwhile?: () => Promise<unknown>) {
  await Promise.all(servicesOf(plane).map((service) => service.kill(signal)));
  await meanwhile?.();
  await Promise.all(servicesOf(plane).map((service) => service.start()));
}

/** Stops NATS, has `work` done on its folder, and starts it. */
async function whileNatsIsDown({ cluster }: Plane, work: (folder: string) => Promise<void>): Promise<void> {
  const [node] = cluster.nats.nodes;
  await node.kill("SIGTERM");
  await work(node.folder);
  await node.start();
}

const erase = (folder: string) => rm(folder, { recursive: true, force: true });

export const wipeNats = (plane: Plane): Promise<void> => whileNatsIsDown(plane, erase);

/** Copies the files of NATS, and gives a function that puts that copy back. */
export async function copyNats(plane: Plane): Promise<() => Promise<void>> {
  const copy = join(plane.folder, "nats-copy");
  await whileNatsIsDown(plane, (folder) => cp(folder, copy, { recursive: true }));
  return () => whileNatsIsDown(plane, (folder) => erase(folder).then(() => cp(copy, folder, { recursive: true })));
}

/** Waits until the registry and the first dispatcher both reach storage. */
export async function writable({ fleet }: System): Promise<void> {
  const probe = () => Promise.all([fleet.state.set("probe", 1), fleet.operations()]);
  await until("storage answers", async () => !(await failureOf(probe())));
}

export async function withJetStream<Value>(
  { cluster }: Plane,
  work: (manager: Awaited<ReturnType<typeof jetstreamManager>>) => Promise<Value>,
): Promise<Value> {
  const nats = await connectToNats({ servers: cluster.nats.urls });
  return work(await jetstreamManager(nats)).finally(() => nats.close());
}

/** Collects the subjects of what NATS carries, until the plane stops. */
export async function overhear({ cluster, onStop }: Plane, filter: string) {
  const nats = await connectToNats({ servers: cluster.nats.urls });
  const heard: { subject: string; bytes: number }[] = [];
  nats.subscribe(filter, { callback: (_, { subject, data }) => void heard.push({ subject, bytes: data.length }) });
  onStop(() => nats.close());
  await nats.flush();
  return { heard, flush: () => nats.flush() };
}
