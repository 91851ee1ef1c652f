// A release's life under Helm, on a real API server.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, jest, test } from "@jest/globals";
import { until } from "../support/until.ts";
import { useKubernetes } from "./kubernetes.ts";
import { CHART, HELM, run } from "./tools.ts";

jest.setTimeout(240_000);
const cluster = useKubernetes();
const RELEASE = "46cf4df0650cb866819726e756f2029c5ada7fa1";
const RELEASED_CHART = join(cluster.folder, CHART);
const ROLES = ["dispatcher", "gateway", "registry"];
const isHelm3 = (await run(HELM, ["version", "--short"])).startsWith("v3");

beforeAll(async () => {
  const archive = join(cluster.folder, "released.tar");
  await run("git", ["archive", `--output=${archive}`, RELEASE, "deploy/helm"]);
  await run("tar", ["-xf", archive], { cwd: cluster.folder });
});

const secretsOf = async (fleet) =>
  (await fleet.get("secrets", "test-fleetcall-secrets", "test-fleetcall-tls")).items.map(({ data }) => data);
const replicasOf = async (fleet) => (await fleet.get("deployments")).items.map(({ spec }) => spec.replicas);
const natsOf = async (fleet) => (await fleet.get("statefulset", "test-fleetcall-nats")).spec;
const scale = (fleet, replicas: number) => fleet.kubectl(["scale", "deployments", "--all", `--replicas=${replicas}`]);

/** Expects an upgrade to be refused with nothing changed, not even its image. Gives the error's text. */
async function refused(fleet, values: object, cause: RegExp) {
  const state = async () =>
    (await fleet.get("deployments,statefulsets,services,configmaps,secrets")).items.map(({ metadata, spec, data }) => [
      metadata.name,
      spec ?? data,
    ]);
  const before = await state();
  const message = await fleet.deploy({ ...values, image: { tag: "next" } }).catch((error) => error.message);
  expect(message).toMatch(cause);
  expect(await state()).toEqual(before);
  return message;
}

/** Runs the commands that an error gives. */
async function follow(message: string) {
  const commands = message.match(/^ +kubectl .*/gm);
  await run("sh", ["-ec", commands.join("\n")], { env: cluster.env });
}

/** No autoscaler then changes a Deployment while a test compares it. */
const FIXED = { dispatcher: { autoscaling: { enabled: false } } };

test.concurrent("the released chart is upgraded, rolled back and uninstalled, and keeps its secrets", async () => {
  const fleet = await cluster.namespace();
  const protocol = async () => (await fleet.get("service", "test-fleetcall-dispatcher")).spec.ports[0].appProtocol;
  const containers = async () => (await natsOf(fleet)).template.spec.containers.map(({ image }) => image);
  await fleet.deploy({}, [], RELEASED_CHART);
  await fleet.untilPods(9);
  const [secrets, released] = [await secretsOf(fleet), await containers()];
  await fleet.kubectl(["scale", "deployment", "test-fleetcall-dispatcher", "--replicas=5"]);

  await fleet.deploy();
  const [nats, reloader] = await containers();
  expect([nats, reloader]).toEqual(["nats:2.14.11", expect.stringContaining("reloader")]);
  expect([await protocol(), await replicasOf(fleet), await secretsOf(fleet)]).toEqual([
    "kubernetes.io/h2c",
    [5, 2, 2],
    secrets,
  ]);
  expect((await fleet.get("service", "test-fleetcall-dispatcher")).spec.ipFamilies).toEqual(["IPv4", "IPv6"]);

  await fleet.helm(["rollback", "test"]);
  expect([await protocol(), await containers(), await replicasOf(fleet)]).toEqual(["https", released, [5, 2, 2]]);

  // This takes the released chart's defaults in place of today's.
  await fleet.deploy({}, ["--reuse-values"]);
  expect([await protocol(), await containers()]).toEqual(["kubernetes.io/h2c", [released[0], reloader]]);

  await fleet.helm(["uninstall", "test"]);
  await fleet.untilPods(0);
  const kinds = "deployments,statefulsets,services,configmaps,hpa,pdb,networkpolicies,secrets,pvc";
  expect((await fleet.get(kinds)).items.map(({ metadata }) => metadata.name)).toEqual([
    "test-fleetcall-ca",
    "test-fleetcall-secrets",
    "test-fleetcall-tls",
    ...[0, 1, 2].map((at) => `data-test-fleetcall-nats-${at}`),
  ]);

  await refused(fleet, { nats: { replicas: 1 } }, /Set nats.replicas=3/);
  await refused(fleet, { nats: { storage: { size: "5Gi" } } }, /cannot shrink from 20Gi/);
  await fleet.deploy();
  await fleet.untilPods(9);
  expect(await secretsOf(fleet)).toEqual(secrets);
});

test.concurrent("an install generates its secrets in a namespace that does not exist yet", async () => {
  const args = ["install", "test", CHART, "--namespace=new", "--create-namespace", "--set=tls.enabled=false"];
  expect(await run(HELM, args, { env: cluster.env })).toContain("STATUS: deployed");
});

test.concurrent("the manual's GitOps commands work on a new cluster", async () => {
  const manual = readFileSync("docs/deploy.md", "utf8");
  const block = (word: string) => manual.split(/^```.*\n/m).find((text, at) => at % 2 && text.includes(word));
  const shell = (script: string, input = "") =>
    run("sh", ["-ec", script.replace(/^helm/gm, HELM).replace("my-values.yaml", "-")], { env: cluster.env, input });
  const values = block("caConfigMap");
  await shell(block("allowNewSecrets"));
  await shell(`helm template fleetcall ${CHART} --namespace fleetcall --values - | kubectl apply -f -`, values);
  await shell(block("--dry-run"), values);
  await expect(shell(block("--dry-run"), values.replace("nats: {", "nats: { replicas: 5,"))).rejects.toThrow(
    "Set nats.replicas=3",
  );
});

test.concurrent("naming what the released chart generated keeps it", async () => {
  const fleet = await cluster.namespace();
  const authority = async () => (await fleet.get("configmap", "test-fleetcall-ca")).data;
  await fleet.deploy(FIXED, [], RELEASED_CHART);
  const before = await authority();
  const secrets = { existingSecret: "test-fleetcall-secrets" };
  const tls = { existingSecret: "test-fleetcall-tls" };
  const named = { ...FIXED, adminToken: secrets, nats: secrets, tls, routes: { caConfigMap: "test-fleetcall-ca" } };
  await fleet.deploy(named);
  await fleet.deploy(named);
  expect(await authority()).toEqual(before);
});

test.concurrent("Secrets may appear after the install, and the notes fit the values", async () => {
  const fleet = await cluster.namespace();
  const later = { existingSecret: "later" };
  const values = { ...FIXED, adminToken: later, nats: later, tls: { ...later, clientCaSecret: "clients" } };
  expect(await fleet.deploy(values)).toMatch(/FLEETCALL_URL=https:.*FLEETCALL_CLIENT_CERT/s);
  const notes = await fleet.deploy({ ...values, natsOnly: true });
  expect(notes).toContain("natsOnly=false");
  expect(notes).not.toContain("port-forward");
  await refused(fleet, { ...values, natsOnly: true, nats: { existingSecret: "typo" } }, /typo, which does not exist/);
});

const APPLY_MODES = isHelm3 ? [[[]]] : [[["--server-side=true"]], [["--server-side=false"]]];

test.concurrent.each(APPLY_MODES)("with %j, switching autoscaling never drops pods", async (mode) => {
  const fleet = await cluster.namespace();
  const deploy = async (replicas: number, enabled: boolean) => {
    const roles = Object.fromEntries(
      ROLES.map((role) => [role, { replicas, autoscaling: { enabled, maxReplicas: 8 } }]),
    );
    await fleet.deploy({ ...roles, tls: { enabled: false } }, mode);
    return replicasOf(fleet);
  };
  await deploy(4, false);
  expect(await deploy(2, true)).toEqual([4, 4, 4]);
  expect(await deploy(2, true)).toEqual([4, 4, 4]);
  // With no metrics here, the test scales as an autoscaler does, and the real one leaves that alone.
  await scale(fleet, 6);
  expect(await deploy(2, true)).toEqual([6, 6, 6]);
  expect(await deploy(2, true)).toEqual([6, 6, 6]);
  await deploy(3, false);
  await until("each role has 3 pods", async () => String(await replicasOf(fleet)) === "3,3,3");
  expect(await deploy(3, false)).toEqual([3, 3, 3]);
  expect((await fleet.get("hpa")).items).toEqual([]);
  expect(await deploy(2, true)).toEqual([3, 3, 3]);
});

(isHelm3 ? test.skip : test.concurrent)(
  "a role that was scaled to 0 by hand comes back as the error says",
  async () => {
    const fleet = await cluster.namespace();
    await fleet.deploy(FIXED);
    await fleet.kubectl(["patch", "deployment", "test-fleetcall-registry", '--patch={"spec":{"replicas":0}}']);
    await follow(await refused(fleet, FIXED, /scaled to 0/));
    await fleet.deploy(FIXED);
    expect(await replicasOf(fleet)).toEqual([2, 2, 2]);
  },
);

describe("a change that cannot be made in place", () => {
  test.concurrent("is refused before anything changes", async () => {
    const fleet = await cluster.namespace();
    await fleet.deploy(FIXED);
    await fleet.addSecret("other", { "admin-token": "a", "nats-password": "b", "ca.crt": "another authority" });
    for (const [values, cause] of [
      [{ nats: { replicas: 1 } }, /Set nats.replicas=3/],
      [{ nats: { replicas: 5 } }, /Set nats.replicas=3/],
      [{ nats: { storage: { size: "20G" } } }, /cannot shrink from 20Gi/],
      [{ nats: { storage: { className: "fast" } } }, /cannot change its class/],
      [{ nats: { existingSecret: "other" } }, /NATS password cannot change/],
      [{ tls: { existingSecret: "other" } }, /authority cannot change/],
      [{ adminToken: { existingSecret: "other" } }, /previous-admin-token/],
      [{ nats: { existingSecret: "typo" } }, /nats.existingSecret names the Secret typo, which does not exist/],
      [{ tls: { existingSecret: "test-fleetcall-secrets" } }, /which has no tls.crt/],
      [{ adminToken: { existingSecret: "test-fleetcall-tls" } }, /which has no admin-token/],
      [{ tls: { clientCaSecret: "typo" } }, /does not exist/],
      [{ registry: { resources: { requests: { memory: "1.5Gi" } } } }, /over its limit of 1Gi/],
    ] as const) {
      await refused(fleet, { ...FIXED, ...values }, cause);
    }
  });

  test.concurrent("is not seen in the same size or secrets under other names", async () => {
    const fleet = await cluster.namespace();
    await fleet.deploy({ nats: { storage: { size: "1.5Gi" } } });
    const [secrets, tls] = (await secretsOf(fleet)).map((data) =>
      Object.fromEntries(Object.entries<string>(data).map(([key, value]) => [key, atob(value)])),
    );
    await fleet.addSecret("own", {
      ...secrets,
      ...tls,
      "admin-token": "new",
      "previous-admin-token": secrets["admin-token"],
    });
    const own = { existingSecret: "own" };
    await fleet.deploy({ adminToken: own, tls: own, nats: { ...own, storage: { size: "1.5Gi" } } });
    expect((await natsOf(fleet)).template.spec.volumes.at(-1).secret.secretName).toBe("own");
  });

  test.concurrent("of the volumes' size works as the error says, and NATS keeps running", async () => {
    const fleet = await cluster.namespace();
    const storageClass = { apiVersion: "storage.k8s.io/v1", kind: "StorageClass", metadata: { name: "growing" } };
    const volume = (at: number) => ({
      apiVersion: "v1",
      kind: "PersistentVolume",
      metadata: { name: `growing-${at}` },
      spec: {
        storageClassName: "growing",
        accessModes: ["ReadWriteOnce"],
        capacity: { storage: "20Gi" },
        csi: { driver: "disks.example.com", volumeHandle: `disk-${at}` },
      },
    });
    await cluster.create(
      { ...storageClass, provisioner: "disks.example.com", allowVolumeExpansion: true },
      ...[0, 1, 2].map(volume),
    );
    const sized = (size: string) => ({ ...FIXED, nats: { storage: { size, className: "growing" } } });
    const pods = async () =>
      (await fleet.get("pods", "--selector=app.kubernetes.io/component=nats")).items.map(
        ({ metadata }) => metadata.uid,
      );
    await fleet.deploy(sized("20Gi"));
    await fleet.untilPods(9);
    await fleet.kubectl(["wait", "pvc", "--all", "--for=jsonpath={.status.phase}=Bound", "--timeout=60s"]);
    const before = await pods();

    const [patch] = (await refused(fleet, sized("40Gi"), /cannot grow the volumes from 20Gi/)).match(/^ +kubectl .*/m);
    await follow(patch);
    await refused(fleet, sized("30Gi"), /cannot shrink from 40Gi/);
    await follow(await refused(fleet, sized("40Gi"), /already have 40Gi/));
    await refused(fleet, sized("20Gi"), /cannot shrink from 40Gi/);
    await refused(fleet, sized("80Gi"), /cannot grow the volumes from 40Gi/);
    await fleet.deploy(sized("40Gi"));
    const claims = [...(await fleet.get("pvc")).items, ...(await natsOf(fleet)).volumeClaimTemplates];
    expect(claims.map(({ spec }) => spec.resources.requests.storage)).toEqual(Array(4).fill("40Gi"));
    expect(await pods()).toEqual(before);
  });

  test.concurrent("of TLS, or to an outside NATS and back, works as the error says", async () => {
    const fleet = await cluster.namespace();
    const bundled = { ...FIXED, tls: { enabled: false } };
    const outside = { ...bundled, nats: { external: { url: "tls://nats.example.com:4222" } } };
    await fleet.deploy(FIXED);
    await fleet.untilPods(9);
    await follow(await refused(fleet, bundled, /tls.enabled cannot change/));
    await fleet.deploy(bundled);
    for (const [values, sets] of [
      [outside, 0],
      [bundled, 1],
    ] as const) {
      await refused(fleet, values, /data would stay behind.*natsOnly=true/);
      await fleet.deploy({ ...values, natsOnly: true });
      expect([(await fleet.get("statefulsets")).items.length, await replicasOf(fleet)]).toEqual([sets, []]);
      await fleet.deploy(values);
      expect(await replicasOf(fleet)).toEqual([2, 2, 2]);
    }
    expect((await fleet.get("pvc")).items).toHaveLength(3);
  });
});
