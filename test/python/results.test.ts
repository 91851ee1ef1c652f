// The Python client builds its results by itself, so they are compared with those of the TypeScript client.
import { expect, test } from "@jest/globals";
import { useFleet } from "../support/fleet.ts";
import { runProgram } from "../support/programs.ts";
import { PACKAGE_PATH, packageEnvironment } from "../support/python.ts";

const python = `${await packageEnvironment()}/python`;
const fleet = useFleet();

test("both clients give the same JSON", async () => {
  const [client] = fleet.clients;
  const params = { type: "object", properties: { level: { type: "number" } } };
  for (const serial of [0, 1, 2, 3]) {
    const dim = { params, labels: { kind: ["a", "b"] }, handler: () => (serial ? { serial } : Promise.reject("no")) };
    const device = await fleet.device({
      id: `lamp-${serial}`,
      identity: { device_type: "lamp" },
      labels: { tags: ["x", "y"] },
      status: { serial, location: "hall", mode: "on" },
      functions: { dim, estop: { handler() {} } },
      events: { lit: { payload: params } },
    });
    if (serial === 3) await device.stop();
  }
  const timed = { where: "serial < limit", bindings: { limit: 2 }, fireInMs: 50, onLate: "fire" } as const;
  const { correlation_id: id } = await client.invokeMany("function(dim)", { level: 1, typo: 2 }, timed);
  await client.guards.claim("device(lamp-1)", { forMs: 600_000, reason: "mine" });
  await client.guards.addRule("ask", "function(dim)", { effect: "ask", when: "params.level > 5", message: "Bright." });
  await client.broadcast("device(lamp-2).function(dim)", { level: 9 }, { llmReasoning: "dark" });
  await client.estop("device(lamp-0)", { reason: "smoke" });
  await client.schedules.create("device(lamp-1).function(dim)", { level: 1 }, { cron: "0 0 1 1 *", count: 2 });
  await client.rooms.join("hall");
  const { message_id } = await client.messages.send("lamp-1", { data: [1] }, { kind: "job" });

  const calls: Record<string, () => Promise<object>> = {
    'discover("device(*)", include_offline=True, include_status=True, where="serial >= 0")': () =>
      client.discover("device(*)", { includeOffline: true, includeStatus: true, where: "serial >= 0" }),
    'discover("function(*)", limit=3, offset=1)': () => client.discover("function(*)", { limit: 3, offset: 1 }),
    'discover("event(lit)", include_offline=True)': () => client.discover("event(lit)", { includeOffline: true }),
    'discover("device(type:lamps)")': () => client.discover("device(type:lamps)"),
    "discover_labels()": () => client.discoverLabels(),
    'discover_labels("device.tags")': () => client.discoverLabels({ key: "device.tags" }),
    'get_device_status("lamp-3")': () => client.getDeviceStatus("lamp-3"),
    [`await_replies("${id}")`]: () => client.awaitReplies(id),
    [`get_operation("${id}")`]: () => client.getOperation(id),
    "operations()": () => client.operations(),
    'invoke("device(lamp-1).function(dim)", {"level": 1, "typo": 2})': () =>
      client.invoke("device(lamp-1).function(dim)", { level: 1, typo: 2 }),
    'invoke_device_with_fallback(["lamp-3", "lamp-0", "lamp-1"], "dim", {"level": 1})': () =>
      client.invokeDeviceWithFallback(["lamp-3", "lamp-0", "lamp-1"], "dim", { level: 1 }),
    'invoke_many("function(dim)", {"level": 1}, dry_run=True)': () =>
      client.invokeMany("function(dim)", { level: 1 }, { dryRun: true }),
    [`query("results", of="${id}", group_by="outcome", select=["outcome", "avg(result.serial)"])`]: () =>
      client.query({ from: "results", of: id, groupBy: "outcome", select: ["outcome", "avg(result.serial)"] }),
    "guards.list()": () => client.guards.list(),
    "approvals.list()": () => client.approvals.list(),
    "schedules.list()": () => client.schedules.list(),
    "rooms.list()": () => client.rooms.list(),
    'rooms.members("hall")': () => client.rooms.members("hall"),
    'messages.inbox(inbox="lamp-1")': () => client.messages.inbox({ inbox: "lamp-1" }),
    "messages.history()": () => client.messages.history(),
    [`messages.receipts("${message_id}")`]: () => client.messages.receipts(message_id),
  };
  const sources = Object.keys(calls);
  const script = `import json, fleetcall\nfleet = fleetcall.connect()\nprint(json.dumps([fleet.${sources.join(", fleet.")}]))`;
  const env = { ...PACKAGE_PATH, FLEETCALL_URL: fleet.cluster.url, FLEETCALL_TOKEN: fleet.cluster.token };
  const results = JSON.parse(await runProgram(python, ["-c", script], { env }));
  for (const [at, source] of sources.entries()) expect([source, results[at]]).toEqual([source, await calls[source]()]);
});
