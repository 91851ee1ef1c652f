import { readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { beforeAll, describe, expect, jest, test } from "@jest/globals";
import { SETTINGS } from "../../services/settings.ts";
import { scratchFolders } from "../support/scratch.ts";
import { useKubernetes } from "./kubernetes.ts";
import { CHART, HELM, render, ROUTES as routes, run } from "./tools.ts";

const folder = scratchFolders();
const cluster = useKubernetes({ customResources: true });
jest.setTimeout(180_000);

const VALUES = {
  defaults: {},
  "routes and monitoring": {
    routes,
    monitoring: { serviceMonitor: true, rules: true, dashboard: true, labels: { release: "prometheus" } },
    networkPolicy: { from: [{ namespaceSelector: { matchLabels: { team: "robots" } } }] },
    env: { FLEETCALL_KEEP_EVENTS: "3d", FLEETCALL_MAX_TARGETS: "1000000" },
    tolerations: [{ key: "edge", operator: "Exists" }],
  },
  "an outside NATS and own secrets": {
    routes: { ...routes, caConfigMap: "own-ca" },
    adminToken: { existingSecret: "own-admin" },
    tls: { existingSecret: "own-tls", clientCaSecret: "own-clients" },
    nats: { external: { url: "tls://nats.example.com:4222", credsSecret: "own-creds", caSecret: "own-nats-ca" } },
  },
  "an outside NATS behind a leaf node": {
    nats: {
      external: {
        url: "nats://leaf:4222",
        nkeySecret: "own-nkey",
        certSecret: "own-cert",
        tlsFirst: true,
        domain: "hub",
      },
    },
  },
  "the smallest, under a mesh": {
    routes,
    tls: { enabled: false },
    nats: { replicas: 1, storage: { className: "fast" } },
    dispatcher: { replicas: 1, autoscaling: { enabled: false } },
    networkPolicy: { enabled: false },
    shutdown: { drainSeconds: 60 },
  },
};

describe.each(Object.entries(VALUES))("with %s", (_, values) => {
  let fleet, text, objects;
  beforeAll(async () => {
    fleet = await cluster.namespace();
    ({ text, objects } = await render(values, fleet.name));
  });

  test("the chart passes Helm's lint", async () => {
    const input = JSON.stringify({ allowNewSecrets: true, ...values });
    expect(await run(HELM, ["lint", "--strict", CHART, "--values", "-"], { input })).toContain("0 chart(s) failed");
  });

  test("the API server stores every field as it is written, and admits the pods as restricted", async () => {
    await fleet.kubectl(["apply", "--validate=strict", "--filename=-"], text);
    const stored = JSON.parse(await fleet.kubectl(["get", "--output=json", "--filename=-"], text));
    expect(stored.items).toMatchObject(objects);
    const counts = objects.map(({ spec }) => spec?.replicas ?? spec?.minReplicas ?? 0);
    await fleet.untilPods(counts.reduce((sum, count) => sum + count));
    expect(await fleet.kubectl(["diff", "--filename=-"], text)).toBe("");
  });

  test("every pod has only real settings, and refers only to what exists", () => {
    const known = objects.map(({ metadata }) => metadata.name);
    const pods = objects.flatMap(({ spec }) => spec?.template ?? []);
    for (const { spec } of pods) {
      const [{ env, lifecycle, name, volumeMounts = [] }] = spec.containers;
      const secrets = [
        ...env.map(({ valueFrom }) => valueFrom?.secretKeyRef?.name),
        ...(spec.volumes ?? []).map(({ secret }) => secret?.secretName),
      ];
      expect(secrets.filter((secret) => secret && !secret.startsWith("own-") && !known.includes(secret))).toEqual([]);
      if (name === "nats") continue;
      expect(env.filter(({ name }) => !SETTINGS.some(({ variable }) => variable === name))).toEqual([]);
      for (const { value } of env.filter(({ value }) => value?.startsWith("/")))
        expect(volumeMounts.map(({ mountPath }) => mountPath)).toContain(dirname(value));
      expect(env.some(({ name }) => name === "FLEETCALL_ADMIN_TOKEN")).toBe(name !== "gateway");
      const drainSeconds = parseInt(env.find(({ name }) => name === "FLEETCALL_DRAIN_TIME").value);
      expect(spec.terminationGracePeriodSeconds).toBeGreaterThan(lifecycle.preStop.sleep.seconds + drainSeconds + 12);
    }
    for (const { kind, spec } of objects.filter(({ kind }) =>
      /^(Service|PodDisruptionBudget|NetworkPolicy)$/.test(kind),
    )) {
      const labels = kind === "Service" ? spec.selector : (spec.selector ?? spec.podSelector).matchLabels;
      expect(pods.map(({ metadata }) => metadata.labels)).toContainEqual(labels);
    }
    for (const { name, port } of objects
      .flatMap(({ spec }) => spec?.rules ?? [])
      .flatMap(({ backendRefs }) => backendRefs)) {
      const service = objects.find(({ kind, metadata }) => kind === "Service" && metadata.name === name);
      expect(service.spec.ports.map(({ port }) => port)).toContain(port);
    }
  });
});

test("GitOps, as the manual has it, never replaces a secret or drops pods", async () => {
  const fleet = await cluster.namespace();
  const secrets = async () => (await fleet.get("secrets")).items.map(({ data }) => data);
  const once = await render({}, fleet.name, "--show-only=templates/secrets.yaml");
  await fleet.kubectl(["create", "--filename=-"], once.text);
  const made = await secrets();
  const values = (enabled: boolean) => ({
    allowNewSecrets: false,
    adminToken: { existingSecret: "test-fleetcall-secrets" },
    nats: { existingSecret: "test-fleetcall-secrets" },
    tls: { existingSecret: "test-fleetcall-tls" },
    dispatcher: { replicas: 4, autoscaling: { enabled } },
  });
  const [fixed, again, scaling] = await Promise.all([false, false, true].map((on) => render(values(on), fleet.name)));
  expect(again.text).toBe(fixed.text);
  await fleet.kubectl(["apply", "--filename=-"], fixed.text);

  const dispatcher = scaling.objects.find(({ kind }) => kind === "Deployment");
  await fleet.kubectl(["apply", "set-last-applied", "--filename=-"], JSON.stringify(dispatcher));
  const applied = await fleet.kubectl(["apply", "--output=json", "--filename=-"], scaling.text);
  expect(JSON.parse(applied).items.find(({ kind }) => kind === "Deployment").spec.replicas).toBe(4);
  expect(await fleet.kubectl(["diff", "--filename=-"], scaling.text)).toBe("");
  expect(await secrets()).toEqual(made);
});

const settingsOf = async (values: object) => {
  const { spec } = (await render(values)).objects.find(({ kind }) => kind === "Deployment");
  return Object.fromEntries(spec.template.spec.containers[0].env.map(({ name, value }) => [name, value]));
};

test("the values of an outside NATS become settings", async () => {
  expect(await settingsOf(VALUES["an outside NATS behind a leaf node"])).toMatchObject({
    FLEETCALL_NATS_DOMAIN: "hub",
    FLEETCALL_NATS_TLS_FIRST: "true",
    FLEETCALL_NATS_NKEY: expect.stringMatching(/nats\.nk$/),
    FLEETCALL_NATS_CERT: expect.stringMatching(/nats-cert.tls\.crt$/),
    FLEETCALL_NATS_KEY: expect.stringMatching(/nats-cert.tls\.key$/),
  });
});

test("numbers and booleans are written as they were given", async () => {
  const env = { FLEETCALL_INSECURE: true, FLEETCALL_MAX_TARGETS: 1000000, FLEETCALL_REPLICAS: 0, A: false, B: 0.25 };
  const values = { env, image: { tag: 20270102 }, nats: { external: { url: "nats://nats:4222" } } };
  expect(await settingsOf(values)).toMatchObject(
    Object.fromEntries(Object.entries(env).map(([name, value]) => [name, String(value)])),
  );
  expect((await render(values)).text).toContain("image: fleetcall:20270102\n");
});

test("an image of 0.1, which cannot announce an IPv6 address, stays on IPv4", async () => {
  expect((await settingsOf({ image: { tag: "0.1.0" } })).FLEETCALL_HOST).toBe("0.0.0.0");
});

test.each([
  [{ dispacher: {} }, "dispacher"],
  [{ nats: { replicas: 2 } }, "replicas"],
  [{ nats: { external: { url: "nats://nats:4222" } } }, "cleartext"],
  [{ nats: { external: { url: "nats://nats:4222" } }, env: { FLEETCALL_INSECURE: "false" } }, "cleartext"],
  [{ image: { tag: 1.1 } }, "tag"],
  [{ nats: { external: { url: "tls://nats:4222", nkeySecret: "a", credsSecret: "b" } } }, "only one"],
  [{ nats: { external: { domain: "hub" } } }, "Set nats.external.url"],
  [{ nats: { storage: { size: "20GB" } } }, "size"],
  [{ allowNewSecrets: false, tls: { enabled: false } }, "cannot see the cluster"],
  [
    { allowNewSecrets: false, adminToken: { existingSecret: "a" }, nats: { existingSecret: "a" } },
    "cannot see the cluster",
  ],
  [{ routes: { ...routes, apiHostname: "" } }, "apiHostname"],
])("the values %j are refused", async (values, message) => {
  await expect(render(values)).rejects.toThrow(message);
});

test("systemd accepts the units", async () => {
  const instance = join(folder(), "fleetcall-device@lamp.ts.service");
  writeFileSync(instance, readFileSync("deploy/systemd/fleetcall-device@.service"));
  expect(
    await run("sh", ["-c", 'systemd-analyze verify "$@" 2>&1', "-", "deploy/systemd/fleetcall.service", instance]),
  ).not.toContain("fleetcall");
});
