// The chart's pods on a network with no IPv4. Each has a namespace of its own, so no name or address is mapped.
import { type ChildProcess, spawn } from "node:child_process";
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, expect, test } from "@jest/globals";
import { CLI_PATH } from "../support/cli.ts";
import { usePrograms } from "../support/programs.ts";
import { scratchFolders } from "../support/scratch.ts";
import { until } from "../support/until.ts";
import { Network } from "./containers.ts";
import { podsOf, probeOf } from "./pods.ts";
import { render, run } from "./tools.ts";

const PATH = `${process.env.PATH}:/usr/sbin:/sbin`;
const shell = ([program, ...words]: string[], script: string) =>
  run(program, [...words, "sh", "-ec", script], { env: { PATH } });

class Ipv6Network extends Network {
  override extraEnv = { PATH };
  private readonly holders = new Map<string, ChildProcess>();

  override map = (_own: string, text: string) => text;
  protected override listenEnv() {
    return {};
  }
  override enter = (host: string) => ["nsenter", `--target=${this.holders.get(host).pid}`, "--net", "--mount"];

  addressOf = (host: string) => `fd00:7470::${[...this.holders.keys()].indexOf(host)}`;

  private async addNamespace(host: string) {
    const holder = spawn("unshare", ["--net", "--mount", "sh", "-c", "echo ready && exec cat"]);
    this.holders.set(host, holder);
    await once(holder.stdout, "data");
    return holder.pid;
  }

  /** Puts the hosts on one bridge. `services` gives a host a second name. */
  async join(hosts: string[], services: Record<string, string>) {
    const hub = await this.addNamespace("hub");
    await shell(this.enter("hub"), "ip link add hub type bridge; ip link set hub up");
    for (const host of hosts) await this.addNamespace(host);
    const [names, resolver] = [join(this.folder, "hosts"), join(this.folder, "resolv.conf")];
    writeFileSync(names, hosts.map((host) => `${this.addressOf(host)} ${host} ${services[host] ?? ""}\n`).join(""));
    writeFileSync(resolver, "nameserver ::1\n");
    for (const [at, host] of hosts.entries()) {
      await shell(
        this.enter(host),
        `mount --bind ${names} /etc/hosts; mount --bind ${resolver} /etc/resolv.conf
        ip link add eth0 type veth peer name port${at} netns ${hub}
        ip address add ${this.addressOf(host)}/64 dev eth0 nodad; ip link set eth0 up; ip link set lo up`,
      );
      await shell(this.enter("hub"), `ip link set port${at} master hub up`);
    }
  }

  override async close() {
    await super.close();
    this.holders.forEach((holder) => holder.kill());
  }
}

const folder = scratchFolders();
const start = usePrograms();
const network = new Ipv6Network(folder());
afterAll(() => network.close());

const trial = "ip link add trial type veth; ip address add fd00:7470::1/64 dev trial";
const isPossible = await shell(["unshare", "--net", "--mount"], trial).then(
  () => true,
  () => process.env.PARTITIONS === "required",
);
if (!isPossible) process.stderr.write("The test of IPv6 needs Linux with IPv6, root and iproute2. It is left out.\n");

(isPossible ? test : test.skip)(
  "the pods become ready, and a device is found and called",
  async () => {
    const one = { replicas: 1 };
    const { objects } = await render({ dispatcher: one, registry: one, gateway: one });
    const service = "test-fleetcall-dispatcher.fleet.svc";
    await network.join(["outside", ...podsOf(objects).map(({ host }) => host)], {
      "test-fleetcall-dispatcher-0": service,
    });
    const pods = podsOf(objects, network.addressOf);
    pods.forEach((pod) => network.start(pod));

    const [enter, ...outside] = [...network.enter("outside"), process.execPath];
    for (const pod of pods) {
      const { port, path } = probeOf(pod, "readinessProbe");
      const probe = `fetch("http://[${network.addressOf(pod.host)}]:${port}${path}").then(({ ok }) => process.exit(+!ok))`;
      const passes = () =>
        run(enter, [...outside, "-e", probe], { env: { PATH } }).then(
          () => true,
          () => false,
        );
      await until(`${pod.host} is ready`, passes, 120_000).catch((error) => {
        throw new Error(`${error.message}\n${network.logs.get(pod.host)}`);
      });
    }

    const { host, env: own, files } = pods.find(({ role }) => role === "dispatcher");
    expect(new X509Certificate(files[own.FLEETCALL_TLS_CERT]).checkIP("::1")).toBeDefined();
    const env = {
      PATH,
      FLEETCALL_HOME: folder(),
      FLEETCALL_URL: `https://${service}:7470`,
      FLEETCALL_TOKEN: own.FLEETCALL_ADMIN_TOKEN,
      FLEETCALL_CA: network.path(host, own.FLEETCALL_TLS_CA),
    };
    const file = join(folder(), "lamp.ts");
    writeFileSync(file, 'export default { id: "lamp", functions: { shine: { handler: () => "shining" } } };');
    await start(enter, [...outside, CLI_PATH, "run", file], { env }).printed(/devices/, 60_000);
    // Only the registry answers the first, at the address that it has announced.
    expect(await run(enter, [...outside, CLI_PATH, "discover", "device(*)"], { env })).toContain("lamp");
    expect(await run(enter, [...outside, CLI_PATH, "invoke", "function(shine)"], { env })).toContain("shining");
  },
  240_000,
);
