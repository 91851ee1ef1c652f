// The chart's default release, as local processes: TLS everywhere, three NATS nodes and two of each role.
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { connect as connectTcp } from "node:net";
import { dirname, join } from "node:path";
import { connect as connectTls } from "node:tls";
import { afterAll, beforeAll, expect, jest, test } from "@jest/globals";
import { connect } from "fleetcall";
import { rpc, startDevice } from "fleetcall/edge";
import { runCli, startCli } from "../support/cli.ts";
import { scratchFolders } from "../support/scratch.ts";
import { until } from "../support/until.ts";
import { Network } from "./containers.ts";
import { runMainJob } from "./main-job.ts";
import { type Pod, podsOf, probeOf } from "./pods.ts";
import { CHART, render, run } from "./tools.ts";

jest.setTimeout(180_000);
const folder = scratchFolders();
const network = new Network(folder());
const SERVICE = "test-fleetcall-dispatcher.fleet.svc";
const caFile = join(folder(), "ca.crt");
const endpoints = new Set<string>();
const spans = [];
let pods: Pod[], connection, tracing;

const collector = createServer(async (request, response) => {
  const { resourceSpans } = JSON.parse(Buffer.concat(await request.toArray()).toString());
  for (const { resource, scopeSpans } of resourceSpans) {
    const service = resource.attributes.find(({ key }) => key === "service.name").value.stringValue;
    spans.push(...scopeSpans.flatMap((scope) => scope.spans.map((span) => ({ ...span, service }))));
  }
  response.end("{}");
});

const ofRole = (role: string) => pods.filter((pod) => pod.role === role);
const urlOf = ({ host }: Pod, port: number, scheme = "https") => `${scheme}://127.0.0.1:${network.port(host, port)}`;

async function passes(pod: Pod, probe: string) {
  const { path, port } = probeOf(pod, probe);
  return fetch(urlOf(pod, port, "http") + path).then(
    ({ ok }) => ok,
    () => false,
  );
}

async function untilReady(pod: Pod) {
  await until(`${pod.host} is ready`, () => passes(pod, "readinessProbe"), 120_000).catch((error) => {
    throw new Error(`${error.message}\n${network.logs.get(pod.host)}`);
  });
  if (pod.role === "dispatcher") endpoints.add(pod.host);
}

beforeAll(async () => {
  await once(collector.listen(0, "127.0.0.1"), "listening");
  // Only traces that a caller starts are sampled.
  tracing = {
    OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${collector.address().port}`,
    OTEL_EXPORTER_OTLP_PROTOCOL: "http/json",
    OTEL_BSP_SCHEDULE_DELAY: "100",
  };
  network.extraEnv = { ...tracing, OTEL_TRACES_SAMPLER: "parentbased_always_off" };
  pods = podsOf((await render()).objects);
  await network.name([SERVICE, ...pods.map(({ host }) => host)]);
  await network.balance(SERVICE, 7470, () => [...endpoints]);
  const [{ env, files }] = ofRole("dispatcher");
  const ca = files[env.FLEETCALL_TLS_CA];
  writeFileSync(caFile, ca);
  connection = {
    url: `https://127.0.0.1:${network.port(SERVICE, 7470)}`,
    token: env.FLEETCALL_ADMIN_TOKEN,
    tls: { ca },
  };
});
afterAll(async () => {
  await network.close();
  collector.close().closeAllConnections();
});

test("without NATS the pods are alive and not ready, and with it all become ready", async () => {
  const ours = pods.filter(({ role }) => role !== "nats");
  ours.forEach((pod) => network.start(pod));
  for (const pod of ours) {
    await until(`${pod.host} has started`, () => passes(pod, "startupProbe"), 60_000);
    expect([await passes(pod, "livenessProbe"), await passes(pod, "readinessProbe")]).toEqual([true, false]);
  }
  ofRole("nats").forEach((pod) => network.start(pod));
  await Promise.all(pods.map(untilReady));
  for (const pod of pods) expect(await passes(pod, "livenessProbe")).toBe(true);
});

test("the main job runs through the Service and the gateway", () =>
  runMainJob(connection, urlOf(ofRole("gateway")[0], 7472, "http")));

test("grpcurl lists, describes and calls the services through reflection", async () => {
  const grpcurl = (...args) => run("grpcurl", ["-cacert", caFile, ...args]);
  const address = new URL(connection.url).host;
  expect(await grpcurl(address, "list")).toMatch(/AccessService[^]*DeviceService[^]*RegistryService[^]*grpc\.health/);
  expect(await grpcurl(address, "describe", "fleetcall.v1.InvokeService.Invoke")).toContain("InvokeRequest");
  expect(JSON.parse(await grpcurl(address, "grpc.health.v1.Health/Check"))).toEqual({ status: "SERVING" });
  const discover = ["-d", '{"selector": "device(*)"}', address, "fleetcall.v1.RegistryService/Discover"];
  expect(JSON.parse(await grpcurl("-H", `authorization: Bearer ${connection.token}`, ...discover)).scope).toBe(
    "device_only",
  );
  await expect(grpcurl(...discover)).rejects.toThrow("Unauthenticated");
});

test("one trace runs from the caller through both dispatchers and NATS into the handler", async () => {
  const [near, far] = ofRole("dispatcher").map((pod) => ({
    ...tracing,
    FLEETCALL_URL: urlOf(pod, 7470),
    FLEETCALL_TOKEN: connection.token,
    FLEETCALL_CA: caFile,
  }));
  const file = join(folder(), "lamp.ts");
  writeFileSync(file, 'export default { id: "lamp", ephemeral: true, functions: { shine: { handler: () => "on" } } };');
  const device = startCli(["run", file], { env: far });
  try {
    await device.printed("stdout", /devices/);
    for (const [command, method] of [
      ["invoke", "Invoke"],
      ["invoke-many", "InvokeMany"],
    ]) {
      expect((await runCli([command, "function(shine)"], { env: near })).code).toBe(0);
      const name = `fleetcall.v1.InvokeService/${method}`;
      const root = await until("the caller's span", () =>
        spans.find((span) => span.name === name && !span.parentSpanId),
      );
      await until("the whole trace", () => spans.filter(({ traceId }) => traceId === root.traceId).length === 5);
      const chain = [];
      for (let span = root; span; span = spans.find(({ parentSpanId }) => parentSpanId === span.spanId))
        chain.push(`${span.service}: ${span.name}`);
      expect(chain).toEqual([
        `fleetcall-client: ${name}`,
        `fleetcall-dispatcher: ${name}`,
        "fleetcall-dispatcher: send deliveries",
        "fleetcall-dispatcher: receive deliveries",
        "fleetcall-device: handle shine",
      ]);
    }
  } finally {
    device.child.kill();
    await device.ended;
  }
});

test("the metrics have counted all that, and the dashboard and the alerts use only metrics that exist", async () => {
  const scrape = async () =>
    (
      await Promise.all(
        pods
          .filter(({ role }) => role !== "nats")
          .map(async (pod) => (await fetch(`${urlOf(pod, 9464, "http")}/metrics`)).text()),
      )
    ).join("\n");
  const sum = (text: string, series: string) =>
    text
      .split("\n")
      .reduce((total, line) => total + (line.startsWith(`${series} `) ? Number(line.split(" ")[1]) : 0), 0);
  const text = await until("the spread is in", async () =>
    scrape().then((all) => sum(all, "fleetcall_fire_spread_seconds_count") > 0 && all),
  );
  const totals = [
    'calls_total{outcome="succeeded"}',
    'calls_total{outcome="declined"}',
    "fan_out_targets_sum",
    "call_duration_seconds_count",
    "nats_connected",
    ...["dispatcher", "registry", "gateway"].map((role) => `ready{role="${role}"}`),
  ];
  expect(totals.map((series) => sum(text, `fleetcall_${series}`))).toEqual([5, 1, 5, 5, 4, 2, 2, 2]);
  expect(text).not.toMatch(/robot-|lamp|estop/);
  const used = ["alerts.yaml", "dashboard.json"].flatMap((file) =>
    readFileSync(`${CHART}/files/${file}`, "utf8").match(/fleetcall_\w+/g),
  );
  expect(used.filter((name) => !text.includes(`\n${name}`))).toEqual([]);
});

test("the dispatchers restart one by one under load, and no call is lost or doubled", async () => {
  const DEVICES = 60;
  const runs = new Map<string, number>();
  const count = rpc({
    handler: ({ round }, { device }) =>
      void runs.set(`${device.id} ${round}`, (runs.get(`${device.id} ${round}`) ?? 0) + 1),
  });
  const devices = await Promise.all(
    Array.from({ length: DEVICES }, (_, n) => startDevice({ id: `d${n}`, functions: { count } }, connection)),
  );
  const fleet = connect(connection);
  let [rounds, restarting] = [0, true];
  const load = async (call) => {
    const counts = [];
    while (restarting && rounds < 5000) counts.push(await call({ round: rounds++ }));
    return counts;
  };
  const loads = Promise.all([
    load(
      async (params) =>
        (
          await fleet.awaitReplies((await fleet.broadcast("function(count)", params)).correlation_id, {
            timeoutMs: Infinity,
          })
        ).counts,
    ),
    load(
      async (params) =>
        (await fleet.invokeMany("function(count)", params, { idempotencyKey: `round-${params.round}` })).counts,
    ),
  ]);
  loads.catch(() => (restarting = false));
  try {
    for (const pod of ofRole("dispatcher")) {
      const before = rounds;
      // While preStop sleeps, the pod leaves the Service and goes on serving.
      endpoints.delete(pod.host);
      await until("more calls have gone", () => !restarting || rounds > before + 4);
      expect(await network.stop(pod.host)).toBe(0);
      network.start(pod);
      await untilReady(pod);
    }
    restarting = false;
    expect((await loads).flat()).toEqual(Array.from({ length: rounds }, () => ({ succeeded: DEVICES })));
    expect([runs.size, new Set(runs.values())]).toEqual([rounds * DEVICES, new Set([1])]);
  } finally {
    restarting = false;
    await Promise.all([fleet.close(), ...devices.map((device) => device.stop())]);
  }
});

test("a backup is made as the manual says", async () => {
  const [{ env: own }] = ofRole("registry");
  const env = {
    FLEETCALL_NATS_CA: caFile,
    FLEETCALL_NATS_USER: "fleetcall",
    FLEETCALL_NATS_PASSWORD: own.FLEETCALL_NATS_PASSWORD,
  };
  const address = `tls://localhost:${network.port(ofRole("nats")[0].host, 4222)}`;
  const { stdout, stderr } = await runCli(["backup", join(folder(), "fleet.backup"), "--nats-url", address], { env });
  expect([stderr, JSON.parse(stdout).streams.fleetcall_operation > 0]).toEqual(["", true]);
});

/** The certificate that a pod serves to a new connection. NATS speaks first, in cleartext. */
async function servedBy(pod: Pod) {
  const socket = connectTcp(network.port(pod.host, pod.spec.containers[0].ports[0].containerPort), "127.0.0.1");
  await once(socket, pod.role === "nats" ? "data" : "connect");
  const secure = connectTls({ socket, rejectUnauthorized: false });
  await once(secure, "secureConnect");
  const { fingerprint256 } = secure.getPeerCertificate();
  secure.destroy();
  return fingerprint256;
}

/** Stands in for the kubelet, which replaces a Secret's files, and for the reloader, by the arguments that it has. */
function replaceTlsFiles(pod: Pod, secret: Record<string, string>) {
  const [main, reloader] = pod.spec.containers;
  const { mountPath } = main.volumeMounts.find(({ name }) => name === "tls");
  for (const [file, text] of Object.entries(secret))
    writeFileSync(network.path(pod.host, `${mountPath}/${file}`), (pod.files[`${mountPath}/${file}`] = text));
  if (!reloader) return;
  const given = (flag: string) => reloader.args.filter((_, at) => reloader.args[at - 1] === flag);
  const mounted = reloader.volumeMounts.map(({ name, mountPath }) => ({ name, mountPath }));
  for (const mount of mounted) expect(main.volumeMounts).toContainEqual(expect.objectContaining(mount));
  for (const path of [...given("-pid"), ...given("-config")])
    expect(mounted.map(({ mountPath }) => mountPath)).toContain(dirname(path));
  expect(pod.spec.shareProcessNamespace).toBe(true);
  expect(given("-config")).toEqual(expect.arrayContaining(Object.keys(secret).map((file) => `${mountPath}/${file}`)));
  process.kill(Number(readFileSync(network.path(pod.host, given("-pid")[0]), "utf8")), "SIGHUP");
}

test("a certificate from a new authority reaches every pod with no restart", async () => {
  const [{ env, files }] = podsOf((await render()).objects).filter(({ role }) => role === "dispatcher");
  const [cert, key, ca] = ["CERT", "KEY", "CA"].map((name) => files[env[`FLEETCALL_TLS_${name}`]]);
  const renewed = new X509Certificate(cert).fingerprint256;
  for (const pod of pods) replaceTlsFiles(pod, { "ca.crt": connection.tls.ca + ca, "tls.crt": cert, "tls.key": key });
  for (const pod of pods) await until(`${pod.host} serves it`, async () => (await servedBy(pod)) === renewed);
  writeFileSync(caFile, (connection.tls.ca = ca));
  await runMainJob(connection, urlOf(ofRole("gateway")[0], 7472, "http"));

  // Each node's routes and clients must now connect anew, and trust the new certificate.
  for (const pod of ofRole("nats")) {
    await network.stop(pod.host);
    network.start(pod);
    await untilReady(pod);
  }
  await Promise.all(pods.map(untilReady));
});

test("when NATS is lost, a dispatcher stays alive and stops being ready", async () => {
  await Promise.all(ofRole("nats").map(({ host }) => network.stop(host, "SIGKILL")));
  const [pod] = ofRole("dispatcher");
  await until("it is not ready", async () => !(await passes(pod, "readinessProbe")));
  expect(await passes(pod, "livenessProbe")).toBe(true);
  expect(await (await fetch(`${urlOf(pod, 9464, "http")}/metrics`)).text()).toContain('_ready{role="dispatcher"} 0');
  expect((await fetch(`${urlOf(pod, 7470, "http")}/readyz`)).status).toBe(503);
  expect(
    await run("grpcurl", ["-cacert", caFile, new URL(urlOf(pod, 7470)).host, "grpc.health.v1.Health/Check"]),
  ).toContain("NOT_SERVING");
});
