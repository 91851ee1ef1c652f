// The programs that some suites need, which root installs with apt if they are missing.
import { spawnSync } from "node:child_process";
import { run } from "./project.js";

/** By suite: each program with its Debian package. */
const NEEDED = {
  faults: { ip: "iproute2", nft: "nftables" },
  python: { ip: "iproute2", nft: "nftables" },
  network: { nginx: "nginx-light", haproxy: "haproxy", squid: "squid", openssl: "openssl" },
  bridges: { mosquitto: "mosquitto" },
  cli: { zsh: "zsh", fish: "fish", "systemd-analyze": "systemd" },
  sealed: { age: "age" },
  hosts: { ip: "iproute2" },
  browser: { nginx: "nginx-light" },
};

const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin`, DEBIAN_FRONTEND: "noninteractive" };
const has = (program) => spawnSync("sh", ["-c", `command -v ${program}`], { env }).status === 0;

export function installNetworkTools(suite) {
  const missing = Object.entries(NEEDED[suite] ?? {}).flatMap(([program, name]) => (has(program) ? [] : name));
  if (missing.length === 0 || process.getuid?.() !== 0 || !has("apt-get")) return;
  run("apt-get", ["update", "-qq"], { env });
  run("apt-get", ["install", "-qq", "--yes", "--no-install-recommends", ...missing], { env });
}
