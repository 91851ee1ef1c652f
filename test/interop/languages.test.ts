import { randomBytes } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { beforeAll, expect, test } from "@jest/globals";
import { binary, event, rpc } from "fleetcall/edge";
import { CLI_PATH, runCli } from "../support/cli.ts";
import { useFleet } from "../support/fleet.ts";
import { connectMcp } from "../support/mcp.ts";
import { runProgram, usePrograms } from "../support/programs.ts";
import { pythonEnvironment } from "../support/python.ts";
import { scratchFolders } from "../support/scratch.ts";
import { until } from "../support/until.ts";

const fleet = useFleet({ dispatchers: 2, env: { FLEETCALL_HEARTBEAT: "2s" } });
const start = usePrograms();
const folder = scratchFolders();
const built = folder();
const BUF = resolve("node_modules/.bin/buf");
let python: string;

const at = (dispatcher: number) => ({
  FLEETCALL_URL: fleet.cluster.dispatchers[dispatcher].url,
  FLEETCALL_TOKEN: fleet.cluster.token,
});

const lamp = (id: string, battery: number) => ({
  id,
  ephemeral: true,
  labels: { category: "lamp" },
  status: { battery },
  events: { flashed: event() },
  functions: { flash: rpc({ handler: (params, { device }) => (device.emit("flashed", params), params) }) },
});

beforeAll(async () => {
  python = await pythonEnvironment("interop", "test/interop/requirements.txt", { install: true });
  await runProgram(BUF, ["generate", "--timeout", "10m"], {
    cwd: "examples/python",
    env: { PATH: `${python}:${process.env.PATH}` },
  });
  await runProgram(BUF, ["generate", "--timeout", "10m"], { cwd: "examples/go" });
  await runProgram("go", ["build", "-o", `${built}/`, "./client", "./device"], { cwd: "examples/go" });
}, 900_000);

test("the Python and Go code passes its linters", async () => {
  expect(await runProgram(`${python}/ruff`, ["check"])).toContain("passed");
  await runProgram(`${python}/ruff`, ["format", "--check"]);
  const files = ["client.py", "device.py", "connection.py", "grpc_plugin.py"];
  const flags = ["--strict", "--allow-untyped-calls", "--config-file=../../test/interop/mypy.ini"];
  expect(await runProgram(`${python}/mypy`, [...flags, ...files], { cwd: "examples/python" })).toContain("Success");
  await runProgram("go", ["vet", "./..."], { cwd: "examples/go" });
  expect(await runProgram("gofmt", ["-l", "examples/go"])).toBe("");
}, 300_000);

test.each([
  ["Python", () => [`${python}/python`, ["examples/python/client.py"]]],
  ["Go", () => [`${built}/client`, []]],
])("the %s client discovers, broadcasts, awaits and subscribes", async (_, command) => {
  await Promise.all([fleet.device(lamp("full", 90), 1), fleet.device(lamp("flat", 5))]);
  const lines = (await runProgram(...command(), { env: at(0) })).split("\n").map((line) => line.trim());
  expect(lines.sort()).toEqual([
    "",
    'event full flashed {"colour":"green"}',
    "found flat full",
    "outcome flat OUTCOME_DECLINED",
    'outcome full OUTCOME_SUCCEEDED {"colour":"green"}',
  ]);
});

test("one broadcast with where and fire_at reaches TypeScript, Python, Go and YAML devices", async () => {
  const yamlDevice = (id: string, battery: string) => {
    const file = join(folder(), "lamp.yaml");
    writeFileSync(
      file,
      `id: ${id}\nstatus: {run: [echo, battery=${battery}]}\nfunctions:\n  flash: {params: {type: object}, run: [cat], output: json}\n`,
    );
    return [process.execPath, [CLI_PATH, "run", file]];
  };
  const commands = {
    python: (...args) => [`${python}/python`, ["examples/python/device.py", ...args]],
    go: (...args) => [`${built}/device`, args],
    yaml: yamlDevice,
  };
  const started = Object.entries(commands).flatMap(([language, command]) => [
    start(...command(`${language}-full`, "90"), { env: at(1) }),
    start(...command(`${language}-flat`, "5"), { env: at(0) }),
  ]);
  await Promise.all([
    fleet.device(lamp("ts-full", 90), 1),
    fleet.device(lamp("ts-flat", 5)),
    ...started.map((each) => each.printed(/attached|devices/)),
  ]);

  const [client] = fleet.clients;
  const fireAt = new Date(Date.now() + 1000);
  const { correlation_id } = await client.broadcast(
    "function(flash)",
    { colour: "red" },
    { where: "battery > 30", fireAt, onLate: "fire" },
  );
  const { replies, others } = await client.awaitReplies(correlation_id, { timeoutMs: 30_000 });
  const languages = ["go", "python", "ts", "yaml"];
  expect(replies).toMatchObject(
    languages.map((name) => ({ device_id: `${name}-full`, outcome: "succeeded", result: { colour: "red" } })),
  );
  expect(others).toMatchObject(languages.map((name) => ({ device_id: `${name}-flat`, outcome: "declined" })));
  // Python's own clock shows that the dispatcher held the call.
  const startsMs = [replies[1].result.at_ns / 1e6, ...replies.map(({ actually_fired_at }) => actually_fired_at * 1000)];
  expect(Math.min(...startsMs)).toBeGreaterThan(+fireAt - 5);
  expect((await client.invokeMany("function(flash)", {}, { where: "status.missing > 1" })).counts).toEqual({
    predicate_error: 8,
  });
});

test("a nanosecond timestamp from Python reaches the CLI and MCP digit for digit", async () => {
  const selector = "device(python-full).function(flash)";
  const host = await connectMcp(fleet.cluster, "stdio");
  const texts = [];
  for (let round = 0; round < 4; round++) {
    texts.push(
      (await runCli(["invoke", selector], { env: at(0) })).stdout,
      (await host.call("invoke", { selector })).text,
    );
  }
  await host.close();
  const stamps = texts.map((text) => /"at_ns":(\d{19})\b/.exec(text)[1]);
  // The device's events have the same digits, read here as the raw text that it wrote.
  const raw = () => runProgram(`${python}/python`, ["-c", READ_EVENTS], { cwd: "examples/python", env: at(0) });
  await until("the events are stored", () => raw().then((events) => stamps.every((stamp) => events.includes(stamp))));
  expect(stamps.some((stamp) => String(Number(stamp)) !== stamp)).toBe(true);
});

const READ_EVENTS = `
from connection import AUTH, open_channel
from fleetcall.v1 import events_pb2, events_pb2_grpc
channel = open_channel()
for response in events_pb2_grpc.EventServiceStub(channel).Subscribe(events_pb2.SubscribeRequest(selector="event(*)", since_at_ms=1), metadata=AUTH):
    print(*(event.payload_json for event in response.events))
    if response.caught_up: break
`;

test.each(["SIGTERM", "SIGKILL"] as const)(
  "the thin devices come back after their dispatcher gets %s",
  async (signal) => {
    await fleet.cluster.dispatchers[1].kill(signal);
    await fleet.cluster.dispatchers[1].start();
    const call = () =>
      fleet.clients[0]
        .invokeMany("device([go-full,python-full]).function(flash)", {}, { timeoutMs: 1000 })
        .catch(() => ({}));
    expect(await until("both answer", () => call().then((result) => result.succeeded === 2 && result))).toMatchObject({
      failed: 0,
    });
  },
);

test("a 6 MB image arrives intact through a second dispatcher, and is stored", async () => {
  const image = randomBytes(6 * 2 ** 20);
  await fleet.device({ id: "cam", functions: { snap: rpc({ handler: () => binary(image, "image/png") }) } }, 1);
  const file = join(folder(), "snap.png");
  const { stdout } = await runCli(["invoke", "function(snap)", "--output", file], { env: at(0) });
  expect(JSON.parse(stdout).result).toEqual({ media_type: "image/png", size: image.length, file });
  expect(readFileSync(file).equals(image)).toBe(true);

  const { correlation_id } = await fleet.clients[0].broadcast("function(snap)");
  const host = await connectMcp(fleet.cluster, "stdio");
  const { answer, images } = await host.call("await_replies", { correlation_id, timeout: 30 });
  await host.close();
  expect(answer.replies[0].result).toEqual({ media_type: "image/png", size: image.length, image: 1 });
  expect([images.length, images[0].mimeType, Buffer.from(images[0].data, "base64").equals(image)]).toEqual([
    1,
    "image/png",
    true,
  ]);
});
