// Two network namespaces with one cable between them, and no way out. It needs root, or the right to make them.
import { randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "@jest/globals";
import { CLI_PATH } from "../support/cli.ts";
import { runProgram, usePrograms } from "../support/programs.ts";
import { scratchFolders } from "../support/scratch.ts";
import { until } from "../support/until.ts";

const start = usePrograms();
const folder = scratchFolders();
const [SERVER, GUEST] = ["a", "b"].map((end) => `fleetcall-${end}-${randomBytes(3).toString("hex")}`);
const homes = { [SERVER]: folder(), [GUEST]: folder() };
let status, token: string;

const ip = (line: string) => runProgram("ip", line.split(" "));

function inside(namespace: string, args: string[], env = {}) {
  const own = { FLEETCALL_HOME: homes[namespace], FLEETCALL_URL: undefined, FLEETCALL_TOKEN: undefined, ...env };
  return ["ip", ["netns", "exec", namespace, process.execPath, ...args], { env: own }] as const;
}

const fleetcall = async (namespace: string, args: string[], env = {}) =>
  JSON.parse(await runProgram(...inside(namespace, [CLI_PATH, ...args], env)));

beforeAll(async () => {
  for (const namespace of [SERVER, GUEST]) await ip(`netns add ${namespace}`);
  await ip(`link add cable netns ${SERVER} type veth peer name cable netns ${GUEST}`);
  for (const [at, namespace] of [SERVER, GUEST].entries()) {
    for (const line of [`address add 192.0.2.${at + 1}/24 dev cable`, "link set cable up", "link set lo up"])
      await ip(`-n ${namespace} ${line}`);
  }
  status = await fleetcall(SERVER, ["up", "--detach", "--lan"]);
  ({ token } = await fleetcall(SERVER, ["token", "create", "lamp", "--role", "agent"]));
});
afterAll(async () => {
  await fleetcall(SERVER, ["down"]).catch(() => {});
  for (const namespace of [SERVER, GUEST]) await ip(`netns delete ${namespace}`);
});

test("scan lists the control plane in the other namespace", async () => {
  expect((await fleetcall(GUEST, ["scan"])).found).toMatchObject([
    { url: "https://192.0.2.1:7470", fingerprint: status.lan.fingerprint },
  ]);
});

test("it answers for a host name of its own, and never for the machine's", async () => {
  const heard = JSON.parse(await runProgram(...inside(GUEST, ["test/interop/mdns-records.js", `${hostname()}.local`])));
  const hosts = new Set(heard.filter(({ type }) => type === "A").map(({ name }) => name));
  expect([...hosts]).toEqual([expect.stringMatching(/^fleetcall-\w+\.local$/)]);
  expect(hosts).toContain(heard.find(({ type }) => type === "SRV").data.target);
});

test("devices, scans, invites and the console follow a change of address", async () => {
  const file = join(folder(), "rover.ts");
  writeFileSync(file, 'export default { id: "lamp", functions: { shine: { handler: () => "on" } } };');
  const env = { FLEETCALL_TOKEN: token, FLEETCALL_HOME: folder() };
  const device = start(...inside(GUEST, [CLI_PATH, "run", file], env));
  await device.printed(/192.0.2.1:7470/);
  const dispatcherOf = ({ processes }) => processes.find(({ role }) => role === "dispatcher").pid;
  const move = async (from, to) => {
    await ip(`-n ${SERVER} address delete ${from}/24 dev cable`);
    await ip(`-n ${SERVER} address add ${to}/24 dev cable`);
    await until("the status has the new address and all processes", async () => {
      const { lan, processes } = await fleetcall(SERVER, ["status"]);
      const moved = lan.url === `https://${to}:7470` && processes.length === 4;
      return moved && (await fleetcall(SERVER, ["invite"]).catch(() => ({}))).url === lan.url;
    });
  };

  await move("192.0.2.1", "192.0.2.7");
  expect((await fleetcall(GUEST, ["scan"])).found).toMatchObject([{ url: "https://192.0.2.7:7470" }]);
  const shine = () => fleetcall(GUEST, ["invoke", "function(shine)", "--timeout", "2s"], env).catch(() => ({}));
  await until("the device is back", async () => (await shine()).result === "on", 60_000);
  const page =
    "https.get('https://192.0.2.7:7472/', { rejectUnauthorized: false }, (r) => console.log(r.resume().statusCode))";
  const load = () => runProgram(...inside(GUEST, ["-e", page])).catch(() => "");
  await until("the console answers at the new address", async () => (await load()) === "200\n");
  expect(dispatcherOf(await fleetcall(SERVER, ["status"]))).toBe(dispatcherOf(status));
  await device.stop("SIGTERM");
  await move("192.0.2.7", "192.0.2.1");
}, 120_000);

test("a device and a client with only a token find it, past an impostor who hears nothing", async () => {
  const impostor = start(
    ...inside(GUEST, ["--import", "tsx", "test/interop/impostor.ts", status.lan.fingerprint, folder()]),
  );
  await impostor.printed(/announced/);
  const file = join(folder(), "lamp.ts");
  writeFileSync(file, 'export default { id: "lamp", functions: { shine: { handler: () => "on" } } };');
  const env = { FLEETCALL_TOKEN: token };
  await start(...inside(GUEST, [CLI_PATH, "run", file], env)).printed(/"url":"https:\/\/192.0.2.1:7470"/);
  expect(await fleetcall(GUEST, ["invoke", "function(shine)"], env)).toMatchObject({ result: "on" });

  const { code } = await fleetcall(SERVER, ["invite"]);
  expect(await fleetcall(GUEST, ["join", code], { FLEETCALL_HOME: folder() })).toMatchObject({
    url: "https://192.0.2.1:7470",
  });
  await fleetcall(SERVER, ["down"]);
  await expect(fleetcall(GUEST, ["whoami"], env)).rejects.toThrow("expected fingerprint");
  await impostor.printed(/dialled/);
  expect(impostor.output).not.toContain("heard");
});

test("cleartext from beyond loopback is refused, unless the system is insecure", async () => {
  const env = { FLEETCALL_URL: "http://192.0.2.1:7470", FLEETCALL_TOKEN: token.split(".")[0] };
  await fleetcall(SERVER, ["up", "--detach", "--lan"]);
  await expect(fleetcall(GUEST, ["whoami"], env)).rejects.toThrow("takes only TLS");
  await expect(fleetcall(GUEST, ["whoami"], { ...env, FLEETCALL_TOKEN: token })).rejects.toThrow(
    "is for a server with TLS",
  );
  await fleetcall(SERVER, ["down"]);
  await fleetcall(SERVER, ["up", "--detach", "--lan", "--insecure"]);
  expect((await fleetcall(GUEST, ["whoami"], env)).name).toBe("lamp");
});
