// Hosts in network namespaces, on one bridge with this process. Each namespace is held by a child, and ends with it.
import { type ChildProcess, execFileSync, spawn, spawnSync } from "node:child_process";
import { randomInt } from "node:crypto";
import { once } from "node:events";
import type { NatsHost } from "./nats.ts";

export interface Host extends NatsHost {
  /** Drops every packet between this host and the other hosts. This process still reaches them all. */
  cutOff(): void;
  rejoin(): void;
}

export interface Network {
  hosts: Host[];
  /** Call it once nothing runs on the hosts or dials them. */
  stop(): void;
}

/** Root's tools are not on every PATH. */
const env = { PATH: `${process.env.PATH}:/usr/sbin:/sbin` };

const run = ([program, ...args]: string[], input?: string) => execFileSync(program, args, { env, input }).toString();
const ip = (enter: string[], ...commands: string[]) => run([...enter, "ip", "-batch", "-"], `${commands.join("\n")}\n`);

/** Whether a network can be made here. If not, says so, or with PARTITIONS=required throws. */
export function canPartition(): boolean {
  const trial = "ip link add name trial type veth && ip link add name hub type bridge && nft add table ip trial";
  if (spawnSync("unshare", ["--net", "sh", "-c", trial], { env }).status === 0) return true;
  const needs = "Partitions need Linux, root, iproute2 and nftables.";
  if (process.env.PARTITIONS === "required") throw new Error(needs);
  process.stderr.write(`${needs} They are left out.\n`);
  return false;
}

/** A /24 that has no route here, from the range that is kept for tests of networks. */
function freeSubnet(): string {
  const routes = ip([], "route show table all");
  for (let tries = 0; tries < 100; tries++) {
    const subnet = `198.${randomInt(18, 20)}.${randomInt(256)}`;
    if (!routes.includes(`${subnet}.`)) return subnet;
  }
  throw new Error("Found no free subnet in 198.18.0.0/15.");
}

export async function startNetwork(count: number): Promise<Network> {
  const holders: ChildProcess[] = [];
  const stop = () => holders.forEach((holder) => holder.kill());
  const newNamespace = async () => {
    const holder = spawn("unshare", ["--net", "sh", "-c", "echo ready && exec cat"], { env });
    holders.push(holder);
    await once(holder.stdout, "data");
    return { pid: holder.pid, enter: ["nsenter", `--net=/proc/${holder.pid}/ns/net`] };
  };
  try {
    const subnet = freeSubnet();
    const hub = await newNamespace();
    ip(hub.enter, "link add name hub type bridge", "link set dev hub up");
    const plugIn = (enter: string[], last: number) => {
      const link = `fleet${hub.pid}`;
      const pair = `link add name ${link} type veth peer name port${last} netns ${hub.pid}`;
      ip(enter, pair, `address add ${subnet}.${last}/24 dev ${link}`, `link set dev ${link} up`);
      ip(hub.enter, `link set dev port${last} master hub up`);
      return `${subnet}.${last}`;
    };
    const here = plugIn([], 1);
    const hosts: Host[] = [];
    while (hosts.length < count) {
      const { enter } = await newNamespace();
      const address = plugIn(enter, hosts.length + 2);
      ip(enter, "link set dev lo up");
      const nft = (rules: string) => void run([...enter, "nft", "-f", "-"], `${rules}\n`);
      const chain = (hook: string, field: string) =>
        `chain ${hook} { type filter hook ${hook} priority 0; ip ${field} != { ${here}, ${address} } drop; }`;
      hosts.push({
        address,
        enter,
        cutOff: () => nft(`table ip cut {\n${chain("input", "saddr")}\n${chain("output", "daddr")}\n}`),
        rejoin: () => nft("delete table ip cut"),
      });
    }
    return { hosts, stop };
  } catch (error) {
    stop();
    throw error;
  }
}
