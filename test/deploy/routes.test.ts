// Devices behind a real Gateway API implementation. Traefik reads the chart's routes from a real API server.
import { afterAll, describe, beforeAll, expect, jest, test } from "@jest/globals";
import { connect } from "fleetcall";
import { rpc, startDevice } from "fleetcall/edge";
import { makeAuthority } from "../support/certificates.ts";
import { freePort } from "../support/ports.ts";
import { scratchFolders } from "../support/scratch.ts";
import { until } from "../support/until.ts";
import { Network } from "./containers.ts";
import { useKubernetes } from "./kubernetes.ts";
import { podsOf } from "./pods.ts";
import { render, ROUTES, run } from "./tools.ts";

jest.setTimeout(180_000);
const folder = scratchFolders();
const cluster = useKubernetes({ customResources: true });
const GATEWAY_API = "gateway.networking.k8s.io/v1";

beforeAll(() =>
  cluster.create({
    apiVersion: GATEWAY_API,
    kind: "GatewayClass",
    metadata: { name: "traefik" },
    spec: { controllerName: "traefik.io/gateway-controller" },
  }),
);

describe.each([true, false])("with tls.enabled=%s", (enabled) => {
  const network = new Network(folder());
  let connection, caFile, traefik;
  afterAll(() => Promise.all([network.close(), traefik?.stop()]));

  beforeAll(async () => {
    const fleet = await cluster.namespace();
    const one = { replicas: 1 };
    const routes = { ...ROUTES, apiHostname: "localhost" };
    const { text, objects } = await render(
      { routes, tls: { enabled }, dispatcher: one, registry: one, nats: one },
      fleet.name,
    );
    await fleet.kubectl(["create", "--filename=-"], text);
    const pods = podsOf(objects).filter(({ role }) => role !== "gateway");
    await network.name(pods.map(({ host }) => host));
    pods.forEach((pod) => network.start(pod));

    const { host, env } = pods.find(({ role }) => role === "dispatcher");
    const authority = await makeAuthority(folder(), "authority");
    const { cert, key } = await authority.issue("edge");
    const port = await freePort();
    await fleet.addSecret("edge", { "tls.crt": cert, "tls.key": key });
    await cluster.create(
      {
        apiVersion: GATEWAY_API,
        kind: "Gateway",
        metadata: { name: "edge", namespace: fleet.name },
        spec: {
          gatewayClassName: "traefik",
          listeners: [{ name: "https", protocol: "HTTPS", port, tls: { certificateRefs: [{ name: "edge" }] } }],
        },
      },
      {
        apiVersion: "discovery.k8s.io/v1",
        kind: "EndpointSlice",
        metadata: {
          name: "local",
          namespace: fleet.name,
          labels: { "kubernetes.io/service-name": "test-fleetcall-dispatcher" },
        },
        // An endpoint of the type IPv4 may not be on loopback.
        addressType: "FQDN",
        endpoints: [{ addresses: ["127.0.0.1"], conditions: { ready: true } }],
        ports: ["api", "websocket"].map((name) => ({ name, port: network.port(host, 7470) })),
      },
    );
    const flags = [
      `--entrypoints.edge.address=127.0.0.1:${port}`,
      `--providers.kubernetesgateway.namespaces=${fleet.name}`,
      "--global.checknewversion=false",
      "--global.sendanonymoususage=false",
    ];
    traefik = cluster.start("traefik", flags, { env: { ...cluster.env, KUBERNETES_SERVICE_HOST: undefined } });
    ({ caFile } = authority);
    connection = { url: `https://localhost:${port}`, token: env.FLEETCALL_ADMIN_TOKEN, tls: { ca: authority.ca } };
    const client = connect(connection);
    let problem;
    const answers = () => client.discover("device(*)").catch((error) => void (problem = error));
    await until("a request gets through", answers, 60_000)
      .catch(() => Promise.reject(new Error(`${problem}\n${traefik.output}\n${network.logs.get(host)}`)))
      .finally(() => client.close());
  });

  test.each(["http2", "websocket"] as const)("a device attaches over %s and is called", async (transport) => {
    const definition = { id: transport, functions: { shine: rpc({ handler: () => "on" }) } };
    const device = await startDevice(definition, { ...connection, transport });
    const fleet = connect({ ...connection, transport });
    try {
      expect((await fleet.invokeMany(`device(${transport}).function(shine)`)).counts).toEqual({ succeeded: 1 });
    } finally {
      await Promise.all([fleet.close(), device.stop()]);
    }
  });

  test("gRPC gets through", async () => {
    expect(await run("grpcurl", ["-cacert", caFile, new URL(connection.url).host, "list"])).toContain("InvokeService");
  });
});
