import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "@jest/globals";
import { SETTINGS } from "../../services/settings.ts";
import { pythonEnvironment } from "../support/python.ts";
import { scratchFolders } from "../support/scratch.ts";
import { CHART, render, run } from "./tools.ts";

const folder = scratchFolders();
const routes = {
  enabled: true,
  parentRefs: [{ name: "edge" }],
  apiHostname: "api.example.com",
  gatewayHostname: "fleet.example.com",
};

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
  "the smallest, under a mesh": {
    routes,
    tls: { enabled: false },
    nats: { replicas: 1, storage: { className: "fast" } },
    dispatcher: { replicas: 1, autoscaling: { enabled: false } },
    networkPolicy: { enabled: false },
    shutdown: { drainSeconds: 60 },
  },
};

let validator: string;
beforeAll(async () => {
  validator = join(
    await pythonEnvironment("deploy", "test/deploy/requirements.txt", { install: true }),
    "kubernetes-validate",
  );
}, 600_000);

function checkSchemas(objects) {
  const file = join(folder(), "objects.yaml");
  const builtIn = objects.filter(({ apiVersion }) => !/^(gateway|monitoring)\./.test(apiVersion));
  writeFileSync(file, builtIn.map((object) => JSON.stringify(object)).join("\n---\n"));
  return run(validator, ["--strict", file]);
}

describe.each(Object.entries(VALUES))("with %s", (_, values) => {
  let text, objects;
  beforeAll(async () => ({ text, objects } = await render(values)));

  test("the chart passes Helm's lint, the Kubernetes schemas and strict decoding", async () => {
    expect(
      await run("helm", ["lint", "--strict", CHART, "--values", "-"], { input: JSON.stringify(values) }),
    ).toContain("0 chart(s) failed");
    const kinds = await run("check", ["objects"], { input: text.replace(/^---\n/, "") });
    expect(kinds.trim().split("\n")).toEqual(objects.map(({ kind }) => kind));
    expect(await checkSchemas(objects)).not.toMatch(/WARN|ERROR/);
  });

  test("every pod is restricted, has only real settings, and refers only to what exists", () => {
    const known = objects.map(({ metadata }) => metadata.name);
    const pods = objects.flatMap(({ spec }) => spec?.template ?? []);
    for (const { spec } of pods) {
      expect(spec.securityContext).toMatchObject({ runAsNonRoot: true, seccompProfile: { type: "RuntimeDefault" } });
      const [{ securityContext, env, lifecycle, name }] = spec.containers;
      expect(securityContext).toMatchObject({ allowPrivilegeEscalation: false, capabilities: { drop: ["ALL"] } });
      const secrets = [
        ...env.map(({ valueFrom }) => valueFrom?.secretKeyRef?.name),
        ...spec.volumes.map(({ secret }) => secret?.secretName),
      ];
      expect(secrets.filter((secret) => secret && !secret.startsWith("own-") && !known.includes(secret))).toEqual([]);
      if (name === "nats") continue;
      expect(env.filter(({ name }) => !SETTINGS.some(({ variable }) => variable === name))).toEqual([]);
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

test("both checks notice a wrong object", async () => {
  const service = { apiVersion: "v1", kind: "Service", metadata: { name: "a" }, spec: { ports: [{ prot: 1 }] } };
  await expect(run("check", ["objects"], { input: JSON.stringify(service) })).rejects.toThrow("prot");
  await expect(checkSchemas([service])).rejects.toThrow(/port|prot/);
});

test.each([
  [{ dispacher: {} }, "dispacher"],
  [{ nats: { replicas: 2 } }, "replicas"],
  [{ nats: { external: { url: "nats://nats:4222" } } }, "cleartext"],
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
