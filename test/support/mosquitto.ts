import { type ChildProcess, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir, userInfo } from "node:os";
import { join } from "node:path";
import { connectAsync, type IClientOptions, type MqttClient } from "mqtt";
import { freePort, takesConnections } from "./ports.ts";
import { until } from "./until.ts";

const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/usr/local/sbin` };

export const hasMosquitto = () => !spawnSync("mosquitto", ["-h"], { env }).error;

export type Mosquitto = Awaited<ReturnType<typeof startMosquitto>>;

/** A real broker on a free loopback port. It keeps its retained messages over a restart. */
export async function startMosquitto(settings = ["allow_anonymous true"]) {
  if (!hasMosquitto()) throw new Error("These tests need mosquitto. Install it with your system's package manager.");
  const [folder, port] = [mkdtempSync(join(tmpdir(), "fleetcall-mosquitto-")), await freePort()];
  const lines = [
    `user ${userInfo().username}`,
    "persistence true",
    `persistence_location ${folder}/`,
    "set_tcp_nodelay true",
  ];
  const file = join(folder, "mosquitto.conf");
  writeFileSync(file, [...lines, `listener ${port} 127.0.0.1`, ...settings, ""].join("\n"));
  const clients: MqttClient[] = [];
  let child: ChildProcess;
  const broker = {
    port,
    url: `mqtt://127.0.0.1:${port}`,
    async start() {
      let log = "";
      child = spawn("mosquitto", ["-c", file], { env, stdio: ["ignore", "ignore", "pipe"] });
      child.stderr.on("data", (text) => (log = (log + text).slice(-2000)));
      await until("mosquitto listens", () => child.exitCode !== null || takesConnections(port));
      if (child.exitCode !== null) throw new Error(`mosquitto ended:\n${log}`);
    },
    async stop() {
      if (child.exitCode === null && child.signalCode === null && child.kill()) await once(child, "exit");
    },
    /** It connects again by itself, and is closed with the broker. */
    async client(options: IClientOptions = {}) {
      const client = await connectAsync(broker.url, { reconnectPeriod: 100, ...options });
      clients.push(client.on("error", () => {}));
      return client;
    },
    async close() {
      await Promise.all(clients.map((client) => client.endAsync(true)));
      await broker.stop();
      rmSync(folder, { recursive: true, force: true });
    },
  };
  await broker.start();
  return broker;
}
