// What the store remembers of itself: whose it is, and how long it keeps things.
import { rm } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "@jest/globals";
import { connect, type Fleet } from "fleetcall";
import { runCli } from "../../support/cli.ts";
import { startCluster } from "../../support/cluster.ts";
import { codeOf } from "../../support/tokens.ts";
import { until } from "../../support/until.ts";
import { servicesOf, useSystems } from "./system.ts";

const startSystem = useSystems();
const NEW_TOKEN = "a-new-token-for-the-first-admin";
const DAY = 86_400;

async function keepsOf(fleet: Fleet) {
  const { streams, size_bytes } = await fleet.storage.usage();
  const days = (kind: string) => streams.find(({ name }) => name === kind).keep / DAY;
  return { events: days("events"), audit: days("audit"), operations: days("operations"), size_bytes };
}

test("a second installation is refused while the first runs, and the admin token can still be changed", async () => {
  const system = await startSystem();
  const { cluster, fleet } = system;
  const { token } = await system.as("kept", { role: "viewer" });
  const whoami = (url: string, secret: string) => {
    const client = connect({ url, token: secret });
    return codeOf(client.access.whoami()).finally(() => client.close());
  };
  await expect(cluster.add("dispatcher", { FLEETCALL_ADMIN_TOKEN: NEW_TOKEN })).rejects.toThrow(
    /NATS account of its own/,
  );
  expect(await codeOf(fleet.state.set("still", "here"))).toBe("ok");

  const rolled = await cluster.add("dispatcher", {
    FLEETCALL_ADMIN_TOKEN: NEW_TOKEN,
    FLEETCALL_PREVIOUS_ADMIN_TOKEN: cluster.token,
  });
  const verdicts = await Promise.all([NEW_TOKEN, cluster.token, token].map((each) => whoami(rolled.url, each)));
  expect(verdicts).toEqual(["ok", "unauthenticated", "ok"]);

  await Promise.all([...servicesOf(system), rolled].map((service) => service.kill("SIGTERM")));
  const afterStop = await cluster.add("dispatcher", { FLEETCALL_ADMIN_TOKEN: `${NEW_TOKEN}-again` });
  expect(await whoami(afterStop.url, token)).toBe("ok");
});

test("only an explicit setting changes retention or size, and a restore keeps those of the backup", async () => {
  const system = await startSystem({ registries: 0 });
  const { cluster, fleet, folder } = system;
  const settings = { FLEETCALL_KEEP_EVENTS: "30d", FLEETCALL_KEEP_AUDIT: "400d", FLEETCALL_STORE_SIZE: "200MB" };
  const wanted = { events: 30, audit: 400, operations: 7, size_bytes: 200 * 2 ** 20 };
  await cluster.add("registry", settings);
  await cluster.add("registry");
  expect(await keepsOf(fleet)).toEqual(wanted);

  const file = join(folder, "backup");
  await runCli(["backup", file, "--nats-url", cluster.nats.urls[0]]);
  const restoredInto = async (natsConfig?: string) => {
    const other = await startCluster({ registries: 0, natsConfig });
    const client = connect({ url: other.url, token: other.token });
    system.onStop(() => client.close().then(() => other.stop()));
    await other.dispatchers[0].kill("SIGTERM");
    const env = { FLEETCALL_KEEP_AUDIT: "1s" };
    expect(await runCli(["restore", file, "--nats-url", other.nats.urls[0]], { env })).toMatchObject({ code: 0 });
    await other.dispatchers[0].start();
    return keepsOf(client);
  };
  expect(await restoredInto()).toEqual(wanted);
  const { size_bytes, ...inSmaller } = await restoredInto("jetstream { max_file_store: 50MB }");
  expect(wanted).toMatchObject(inSmaller);
  expect(size_bytes).toBeLessThan(50 * 2 ** 20);
});

test("a size that is too small for the data or too large for NATS is reported with its cure, and changes nothing", async () => {
  const { cluster, fleet, attach } = await startSystem({
    registries: 0,
    natsConfig: "jetstream { max_file_store: 50MB }",
  });
  const before = await keepsOf(fleet);
  await attach({ id: "cam", functions: { snap: { handler: () => "x".repeat(2_000_000) } } }, { url: cluster.url });
  await fleet.invokeMany("function(snap)");
  await expect(cluster.add("registry", { FLEETCALL_STORE_SIZE: "1MB" })).rejects.toThrow(/does not fit in 1 MB/);
  await expect(cluster.add("registry", { FLEETCALL_STORE_SIZE: "1GB" })).rejects.toThrow(/Lower FLEETCALL_STORE_SIZE/);
  expect(await keepsOf(fleet)).toEqual(before);
});

test("services that start together on a small cluster take most of it, and again after a wipe", async () => {
  const natsConfig = "jetstream { max_file_store: 400MB }";
  const system = await startSystem({ natsNodes: 3, dispatchers: 3, registries: 2, natsConfig });
  const { fleet, cluster } = system;
  const first = await fleet.storage.usage();
  expect(first.size_bytes).toBeGreaterThan(200 * 2 ** 20);
  await Promise.all(cluster.nats.nodes.map((node) => node.kill().then(() => rm(node.folder, { recursive: true }))));
  await cluster.nats.start();
  const usage = await until("it is mended", () => fleet.storage.usage().catch(() => undefined), 60_000);
  expect(usage.epoch).not.toBe(first.epoch);
  expect(usage.size_bytes).toBe(first.size_bytes);
}, 120_000);
