// A real control plane on loopback: etcd, the API server and the controllers. With no node, pods stay pending.
import { generateKeyPairSync, randomUUID } from "node:crypto";
import { writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { beforeAll } from "@jest/globals";
import { pickPorts } from "../../cli/local/ports.ts";
import { usePrograms } from "../support/programs.ts";
import { scratchFolders } from "../support/scratch.ts";
import { until } from "../support/until.ts";
import { CHART, HELM, run } from "./tools.ts";

const CONTROLLERS = [
  "deployment",
  "replicaset",
  "statefulset",
  "horizontalpodautoscaling",
  "garbagecollector",
  "serviceaccount",
  "persistentvolume-binder",
  "pvc-protection",
];

const flags = (all: object) => Object.entries(all).map(([name, value]) => `--${name}=${value}`);

/** Call at the top of a test file. `customResources` adds those of Gateway API and the Prometheus operator. */
export function useKubernetes({ customResources = false } = {}) {
  const start = usePrograms();
  const folder = scratchFolders()();
  const file = (name: string, text: string) => (writeFileSync(join(folder, name), text), join(folder, name));
  // Nothing of the user's own clusters is in reach.
  const env = { PATH: process.env.PATH, HOME: folder, KUBECONFIG: join(folder, "kubeconfig") };
  const kubectl = (args: string[], input?: string) => run("kubectl", args, { env, input });
  let namespaces = 0;

  beforeAll(async () => {
    const first = await pickPorts(3);
    const [etcd, peers] = [first, first + 1].map((port) => `http://127.0.0.1:${port}`);
    const server = `https://127.0.0.1:${first + 2}`;
    const token = randomUUID();
    const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
    const key = file("accounts.key", privateKey.export({ type: "pkcs1", format: "pem" }).toString());
    file(
      "kubeconfig",
      JSON.stringify({
        clusters: [{ name: "test", cluster: { server, "certificate-authority": join(folder, "apiserver.crt") } }],
        users: [{ name: "test", user: { token } }],
        contexts: [{ name: "test", context: { cluster: "test", user: "test" } }],
        "current-context": "test",
      }),
    );
    const etcdFlags = { "listen-client-urls": etcd, "advertise-client-urls": etcd, "listen-peer-urls": peers };
    start("etcd", flags({ ...etcdFlags, "data-dir": join(folder, "etcd"), "unsafe-no-fsync": true }));
    const api = start(
      "kube-apiserver",
      flags({
        "etcd-servers": etcd,
        "bind-address": "127.0.0.1",
        "advertise-address": "127.0.0.1",
        "secure-port": first + 2,
        "endpoint-reconciler-type": "none",
        "cert-dir": folder,
        "service-account-key-file": key,
        "service-account-signing-key-file": key,
        "service-account-issuer": server,
        "token-auth-file": file("tokens.csv", `${token},admin,1,system:masters\n`),
        "authorization-mode": "RBAC",
        "service-cluster-ip-range": "10.96.0.0/16,fd00:96::/112",
        // This etcd is too old for it.
        "feature-gates": "WatchList=false",
      }),
    );
    await api.printed(/Serving securely/, 90_000);
    await until("the API server is ready", () => kubectl(["get", "--raw=/readyz"]).catch(() => false), 90_000);
    if (customResources) {
      const paths = process.env.CUSTOM_RESOURCES.split(delimiter);
      await kubectl(["create", ...paths.map((path) => `--filename=${path}`)]);
      await kubectl(["wait", "crd", "--all", "--for=condition=Established", "--timeout=60s"]);
    }
    start(
      "kube-controller-manager",
      flags({
        kubeconfig: env.KUBECONFIG,
        controllers: CONTROLLERS,
        "secure-port": 0,
        "leader-elect": false,
        "flex-volume-plugin-dir": join(folder, "plugins"),
        "horizontal-pod-autoscaler-sync-period": "1s",
      }),
    );
  }, 240_000);

  const create = (...items: object[]) =>
    kubectl(["create", "--filename=-"], JSON.stringify({ apiVersion: "v1", kind: "List", items }));

  /** A new namespace under the `restricted` profile, with commands for its release `test`. */
  async function namespace() {
    const name = `fleet-${++namespaces}`;
    const labels = { "pod-security.kubernetes.io/enforce": "restricted" };
    await create({ apiVersion: "v1", kind: "Namespace", metadata: { name, labels } });
    const own = (args: string[], input?: string) => kubectl([`--namespace=${name}`, ...args], input);
    const helm = (args: string[], input?: string) => run(HELM, [`--namespace=${name}`, ...args], { env, input });
    const get = async (...what: string[]) => JSON.parse(await own(["get", ...what, "--output=json"]));
    return {
      name,
      kubectl: own,
      helm,
      get,
      /** Installs or upgrades. The API server checks each object, so Helm need not load its schemas. */
      deploy: (values: object = {}, more: string[] = [], chart = CHART) =>
        helm(
          ["upgrade", "--install", "test", chart, "--values=-", "--disable-openapi-validation", ...more],
          JSON.stringify(values),
        ),
      addSecret: (secret: string, stringData: object) =>
        create({ apiVersion: "v1", kind: "Secret", metadata: { name: secret, namespace: name }, stringData }),
      /** The names of the pods that the controllers have made, and the `restricted` profile has admitted. */
      untilPods: (count: number) =>
        until(
          `${name} has ${count} pods`,
          async () => {
            const { items } = await get("pods");
            return items.length === count && items.map(({ metadata }) => metadata.name as string);
          },
          60_000,
        ),
    };
  }

  return { env, folder, start, create, namespace };
}
