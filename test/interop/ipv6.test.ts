// Two hosts that have only IPv6 between them, as two pods of an IPv6-only cluster have. It needs root.
import { randomBytes } from "node:crypto";
import { afterAll, beforeAll, expect, test } from "@jest/globals";
import { CLI_PATH } from "../support/cli.ts";
import { runProgram, usePrograms } from "../support/programs.ts";
import { scratchFolders } from "../support/scratch.ts";

const start = usePrograms();
const folder = scratchFolders();
const [ONE, TWO] = ["a", "b"].map((end) => `fleetcall-6${end}-${randomBytes(3).toString("hex")}`);
const TOKEN = randomBytes(16).toString("hex");
const ip = (line: string) => runProgram("ip", line.split(" "));

beforeAll(async () => {
  for (const host of [ONE, TWO]) await ip(`netns add ${host}`);
  await ip(`link add cable netns ${ONE} type veth peer name cable netns ${TWO}`);
  for (const [at, host] of [ONE, TWO].entries()) {
    for (const line of [`address add 2001:db8::${at + 1}/64 dev cable nodad`, "link set cable up", "link set lo up"])
      await ip(`-n ${host} ${line}`);
  }
});
afterAll(() => Promise.all([ONE, TWO].map((host) => ip(`netns delete ${host}`))));

test("a dispatcher finds a registry that listens on ::", async () => {
  const env = {
    FLEETCALL_HOME: folder(),
    FLEETCALL_HOST: "::",
    FLEETCALL_INSECURE: "true",
    FLEETCALL_MONITOR_PORT: "9464",
    FLEETCALL_NATS_URL: "nats://[2001:db8::1]:4222",
    FLEETCALL_ADMIN_TOKEN: TOKEN,
    FLEETCALL_URL: "http://[2001:db8::2]:7470",
    FLEETCALL_TOKEN: TOKEN,
  };
  const on = (host, ...words) => ["ip", ["netns", "exec", host, ...words], { env }] as const;
  start(...on(ONE, process.env.FLEETCALL_NATS_SERVER, "-js", "-a", "2001:db8::1", "-sd", folder()));
  const services = [
    start(...on(ONE, process.execPath, CLI_PATH, "serve", "registry")),
    start(...on(TWO, process.execPath, CLI_PATH, "serve", "dispatcher")),
  ];
  await Promise.all(services.map((service) => service.printed(/"ready"/)));
  expect(JSON.parse(await runProgram(...on(ONE, process.execPath, CLI_PATH, "invite"))).code).toMatch(/^fcj1/);
  const probe = "fetch('http://[2001:db8::2]:9464/readyz').then(({ status }) => console.log(status))";
  expect(await runProgram(...on(ONE, process.execPath, "-e", probe))).toBe("200\n");
});
