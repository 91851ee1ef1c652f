// The JetStream limits of an account.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "@jest/globals";
import { connect as connectToNats } from "@nats-io/transport-node";
import { rpc } from "fleetcall/edge";
import { makeOperator } from "../support/nats-jwt.ts";
import { until } from "../support/until.ts";
import { accountWith, DOCUMENTED, noise, useAccounts } from "./account-rig.ts";

const { startAccount, newFolder } = useAccounts();
const MB = 2 ** 20;

const budgetsIn = async (fleet) => (await fleet.storage.usage()).streams.map(({ budget_bytes }) => budget_bytes);
const sum = (numbers: number[]) => numbers.reduce((total, each) => total + each, 0);

async function askNats(url: string, requests: [string, object][]) {
  const nats = await connectToNats({ servers: url, user: "fleetcall", pass: "change-me" });
  try {
    const answers = [];
    for (const [subject, body] of requests) answers.push((await nats.request(subject, JSON.stringify(body))).json());
    for (const answer of answers) expect(answer.error).toBeUndefined();
    return answers;
  } finally {
    await nats.close();
  }
}

test("a cap for each stream shapes the budgets, also on a server that has less than they add up to", async () => {
  const limits = accountWith("{ disk_max_stream_bytes: 32MB, max_bytes_required: true, max_mem: 0 }");
  const account = await startAccount(`jetstream { max_file_store: 64MB }\n${limits}`);
  const dispatcher = await account.launch("dispatcher");
  await dispatcher.ready();
  expect(sum(await budgetsIn(account.client(dispatcher.url)))).toBeGreaterThan(32 * MB);

  const roomy = await startAccount(limits);
  const sized = await roomy.launch("dispatcher", { FLEETCALL_STORE_SIZE: "200MB" });
  await sized.ready();
  const budgets = await budgetsIn(roomy.client(sized.url));
  expect([Math.max(...budgets), Math.min(...budgets)]).toEqual([32 * MB, 2 * MB]);
  const [{ streams }] = await askNats(roomy.node.url, [["$JS.API.STREAM.NAMES", {}]]);
  expect(streams).toHaveLength(17);
});

test("each limit that is too low is named, and the service starts once it is raised", async () => {
  const account = await startAccount(accountWith("off"));
  const dispatcher = await account.launch("dispatcher");
  await dispatcher.names("JetStream is not enabled for the NATS account");

  await account.reload(accountWith("{ max_streams: 18 }"));
  await dispatcher.names("allows 18 streams, and fleetcall needs 19");
  expect((await dispatcher.doctor()).checks[0]).toMatchObject({
    status: "broken",
    detail: expect.stringContaining("max_streams to 19"),
  });

  await askNats(account.node.url, [["$JS.API.STREAM.CREATE.theirs", { name: "theirs" }]]);
  await account.reload(accountWith("{ max_streams: 19 }"));
  await dispatcher.names("others use 1 of them");
  await account.reload(accountWith("{ max_streams: 20, max_file: 100KB }"));
  await dispatcher.names("the account's max_file");
  await account.reload(accountWith("{ max_streams: 20, max_file: 1MB }"));
  await dispatcher.ready();

  const replicated = await account.launch("registry", { FLEETCALL_REPLICAS: "3" });
  await replicated.names("FLEETCALL_REPLICAS");
});

test("too few subscriptions are named, and all are made once there may be more", async () => {
  const account = await startAccount(accountWith("on", "limits { max_subscriptions: 5 },"));
  const dispatcher = await account.launch("dispatcher");
  await dispatcher.names("max_subscriptions");
  await account.reload(accountWith("on", "limits { max_subscriptions: 500 },"));
  await dispatcher.ready();
  const { fleet } = await account.serve();
  await account.attach({ id: "robot", functions: { ping: rpc({ handler: () => "pong" }) } }, dispatcher.url);
  expect(await fleet.invoke("function(ping)")).toMatchObject({ result: "pong" });
});

test("reads need no free consumer, and storage that is taken away later is named while stops go on", async () => {
  const limited = (size: string) => accountWith(`{ max_consumers: 1, max_file: ${size} }`);
  const account = await startAccount(limited("100MB"));
  const { services, fleet } = await account.serve();
  await account.attach({ id: "robot", functions: { estop: rpc({ handler() {} }) } }, services[0].url);
  const stream_name = "KV_fleetcall_state";
  await askNats(account.node.url, [
    [`$JS.API.CONSUMER.CREATE.${stream_name}.theirs`, { stream_name, config: { durable_name: "theirs" } }],
  ]);
  await Promise.all(Array.from({ length: 60 }, (_, at) => fleet.state.set(`key-${at}`, noise(4000))));
  const second = await account.launch("registry");
  await second.ready();
  expect((await account.client(second.url).state.list({ limit: 100 })).entries).toHaveLength(60);

  await account.reload(limited("100KB"));
  await until("the log names it", () => services[0].program.output.includes("has used up the 100 KB"));
  expect((await fetch(`${services[0].url}/readyz`)).status).toBe(200);
  expect(await fleet.estop("device(robot)")).toMatchObject({ succeeded: 1, stored: false });
  await account.reload(limited("100MB"));
  await until("the log says so", () => services[0].program.output.includes("account is mended"));
});

test("an account with only the tier R3 names another number of replicas, runs, and takes a restore", async () => {
  const R3 = {
    disk_storage: 64 * MB,
    streams: 19,
    consumer: 4,
    max_bytes_required: true,
    disk_max_stream_bytes: 8 * MB,
  };
  const { config, creds } = makeOperator({ tiered_limits: { R3 } });
  const folder = newFolder();
  writeFileSync(join(folder, "creds"), creds);
  const source = await startAccount(DOCUMENTED);
  await (await source.serve()).fleet.state.set("plan", 7);
  expect(await source.cli(["backup", join(folder, "backup")])).toMatchObject({ code: 0 });

  const account = await startAccount(config, { nodes: 3, env: { FLEETCALL_NATS_CREDS: join(folder, "creds") } });
  const single = await account.launch("dispatcher");
  await single.names("no file storage for the tier R1, only for R3");
  await single.program.stop();
  const restored = await account.cli(["restore", join(folder, "backup")]);
  expect(restored.code === 0 || restored.stderr).toBe(true);
  const { fleet } = await account.serve(1, { FLEETCALL_REPLICAS: "3" });
  expect(await fleet.state.get("plan")).toMatchObject({ value: 7 });
  await fleet.state.set("plan", 8);
  expect(Math.max(...(await budgetsIn(fleet)))).toBeGreaterThan(4 * MB);
}, 120_000);
