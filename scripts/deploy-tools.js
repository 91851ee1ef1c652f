// The outside programs and API definitions that test/deploy runs against, each installed once into the user's cache.
import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { homedir, tmpdir } from "node:os";
import { join } from "node:path";
import { run } from "./project.js";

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

/** Calls `install` with an empty folder, unless an earlier call for the same `contents` has finished. */
function cached(contents, install) {
  const name = createHash("sha256").update(contents).digest("hex").slice(0, 12);
  const folder = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "fleetcall", "deploy-tools", name);
  if (existsSync(join(folder, "finished"))) return folder;
  console.error(`Installing ${contents}…`);
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  install(folder);
  writeFileSync(join(folder, "finished"), "");
  return folder;
}

function installFromConda(folder) {
  need("micromamba", "It installs Kubernetes, Helm and the other tools from conda-forge.");
  const channel = ["--override-channels", "--channel", "conda-forge"];
  run("micromamba", ["create", "--quiet", "--yes", "--prefix", join(folder, "env"), ...channel, ...CONDA_PACKAGES]);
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
  const folders = [join(cached(CONDA_PACKAGES.join(" "), installFromConda), "env/bin")];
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
