// The outside programs and API definitions that test/deploy runs against, each installed once into the user's cache.
import { spawnSync } from "node:child_process";
import { readdirSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { run } from "./project.js";
import { cached, condaPrograms } from "./tool-cache.js";

const CONDA_PACKAGES = [
  "etcd=3.4.16",
  "kubernetes-server=1.34.3",
  "kubernetes-client=1.34.3",
  "kubernetes-helm=4.2.0",
  "docker-compose=5.5.1",
  "grpcurl=1.9.3",
  "traefik=3.7.1",
];

/** The Go modules that hold the definitions of the chart's custom resources. They are only downloaded. */
const DEFINITIONS = {
  "sigs.k8s.io/gateway-api@v1.6.3": ["config/crd/standard"],
  "github.com/prometheus-operator/prometheus-operator@v0.92.1": ["prometheusrules", "servicemonitors"].map(
    (kind) => `example/prometheus-operator-crd/monitoring.coreos.com_${kind}.yaml`,
  ),
};

const ask = (program, args) => spawnSync(program, args, { cwd: tmpdir(), encoding: "utf8" });
const has = (program) => ask("sh", ["-c", `command -v ${program}`]).status === 0;

function need(program, advice) {
  if (has(program)) return;
  console.error(`The deployment tests need ${program}. ${advice}`);
  process.exit(1);
}

/** conda-forge's Prometheus has no promtool. Debian's is only unpacked, since installing it would start a server. */
function unpackPromtool(folder) {
  need("apt-get", "Or put promtool, which comes with Prometheus, on the PATH.");
  if (process.getuid() === 0) run("apt-get", ["update", "-qq"]);
  const isSeparate = ask("apt-cache", ["search", "--names-only", "^promtool$"]).stdout !== "";
  run("apt-get", ["download", "-qq", isSeparate ? "promtool" : "prometheus"], { cwd: folder });
  run("dpkg-deb", ["--extract", readdirSync(folder)[0], "."], { cwd: folder });
}

/** Gives the folders to put on the PATH. */
export function installDeployTools() {
  const folders = [condaPrograms(...CONDA_PACKAGES)];
  return has("promtool") ? folders : [...folders, join(cached("promtool", unpackPromtool), "usr/bin")];
}

/** Gives the files and folders to apply. */
export function downloadDefinitions() {
  need("go", "It downloads the definitions of Gateway API and the Prometheus operator.");
  return Object.entries(DEFINITIONS).flatMap(([module, paths]) => {
    const { stdout, stderr } = ask("go", ["mod", "download", "-json", module]);
    const { Dir: folder, Error: problem = stderr } = JSON.parse(stdout || "{}");
    if (!folder) throw new Error(`Cannot download ${module}: ${problem}`);
    return paths.map((path) => join(folder, path));
  });
}
