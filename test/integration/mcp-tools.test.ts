import { fork } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { afterAll, beforeAll, describe, expect, test } from "@jest/globals";
import { connect } from "fleetcall";
import { event, rpc } from "fleetcall/edge";
import { fleetTools, instructions } from "fleetcall/tools";
import { z } from "zod";
import { declareTools } from "../../gateway/tools/catalog.ts";
import { ANSWER_TOKENS, tokensOf } from "../../gateway/tools/size.ts";
import { useFleet } from "../support/fleet.ts";
import { connectMcp, type McpHost, TRANSPORTS } from "../support/mcp.ts";
import { until } from "../support/until.ts";

const fleet = useFleet();
const hosts: Record<string, McpHost> = {};
let run = 0;

beforeAll(() => Promise.all(TRANSPORTS.map(async (each) => (hosts[each] = await connectMcp(fleet.cluster, each)))));
afterAll(() => Promise.all(Object.values(hosts).map((host) => host.close())));

/** Calls tools through a host, and checks the size of every answer. */
const through =
  (host: () => McpHost) =>
  async (name: string, args = {}, options?) => {
    const { answer, isError } = await host().call(name, args, options);
    expect(tokensOf(answer)).toBeLessThanOrEqual(ANSWER_TOKENS);
    return { ...answer, isError };
  };

/** Calls tools in this process, where their wait can be shortened. */
const directly =
  (settings, client?) =>
  async (name: string, args = {}) => {
    const tool = declareTools(settings).find((each) => each.name === name);
    const { answer, isError } = await tool.run(args, { fleet: client ?? fleet.clients[0] });
    return { ...answer, isError };
  };

async function wholeText(call, name: string, args: object) {
  let text = "";
  for (let text_offset = 0; text_offset !== null;) {
    const piece = await call(name, { ...args, text_offset });
    text += piece.text;
    text_offset = piece.next_text_offset;
  }
  return JSON.parse(text);
}

/** Starts lamps with ids of their own. `ran` lists the calls that reached a handler, and `release` ends `hold`. */
async function startLamps(count = 3) {
  const batch = `lamp${++run}`;
  const ran: string[] = [];
  let release;
  const released = new Promise((resolve) => (release = resolve));
  const ids = Array.from({ length: count }, (_, at) => `${batch}-${at}`);
  const start = (id: string, at: number) => {
    const noted = (direction, handler, params?) =>
      rpc({ labels: direction && { direction }, params, handler: (given) => (ran.push(id), handler(given)) });
    return fleet.device({
      id,
      labels: { batch, direction: "read" },
      status: { battery: at * 40 },
      functions: {
        dim: noted("write", (params) => params, z.object({ level: z.number() })),
        echo: noted(undefined, (params) => params),
        level: noted("read", () => at),
        swap: noted(["read", "write"], () => at),
        hold: noted("write", () => (at === 0 ? released : "quick")),
        light: noted("write", () => (at === 0 ? Promise.reject(new Error("bulb blown")) : "lit")),
        dump: noted("read", () => ({ text: "漢".repeat(9000) })),
      },
      events: { blink: event({}) },
    });
  };
  return { all: `device(batch:${batch})`, batch, ids, ran, release, devices: await Promise.all(ids.map(start)) };
}

describe.each(TRANSPORTS)("over %s", (transport) => {
  const call = through(() => hosts[transport]);

  test("lists a few short tools whose schemas every model's API takes", async () => {
    const { tools } = await hosts[transport].client.listTools();
    expect(tools.map(({ name }) => name).join(" ")).toBe(
      "discover discover_labels get_device_status query invoke invoke_device_with_fallback invoke_many broadcast " +
        "await_replies cancel estop claim wait_for_event schedule" +
        (transport === "http" ? " send_message read_inbox message_history room set_presence get_state set_state" : ""),
    );
    // These tools take over four characters a token.
    expect(JSON.stringify(tools.slice(0, 14)).length / 3.5).toBeLessThan(4000);
    expect(Buffer.byteLength(instructions)).toBeLessThan(2000);
    const lint = ({ type, description = "", enum: values, items, ...others }) => {
      expect(typeof description).toBe("string");
      expect(others).toEqual({});
      expect(["string", "number", "integer", "boolean", "object", "array"]).toContain(type);
      expect(items !== undefined).toBe(type === "array");
      if (values) expect(type).toBe("string");
      if (items) lint(items);
    };
    for (const { inputSchema, annotations } of tools) {
      const { properties, required = [], ...root } = inputSchema;
      expect(root).toEqual({ type: "object", additionalProperties: false });
      expect(Object.keys(properties)).toEqual(expect.arrayContaining(required));
      Object.values(properties).forEach(lint);
      expect(annotations.destructiveHint && annotations.readOnlyHint).toBe(false);
    }
  });

  test("finds devices, broadcasts, and reads every reply long after it came", async () => {
    const { all, batch, ids } = await startLamps();
    expect((await call("discover_labels")).device_keys.batch.values).toEqual({ [batch]: 3 });
    const selector = `${all}.function(dim)`;
    expect((await call("discover", { selector })).results[0].parameters.required).toEqual(["level"]);
    const { correlation_id } = await call("broadcast", { selector, params: { level: 5 } });
    await fleet.clients[0].awaitReplies(correlation_id);
    expect(await call("await_replies", { correlation_id })).toMatchObject({
      done: true,
      counts: { succeeded: 3 },
      replies: ids.map((device_id) => ({ device_id, success: true, result: { level: 5 } })),
      others: [],
    });
  });

  test("forgives JSON as text, numbers as text, and empty options", async () => {
    const { all, ids } = await startLamps();
    const selector = `${all}.function(dim)`;
    const sloppy = { params: '{"level": 1}', timeout: "20", dry_run: "false", max_concurrency: 2, fire_at: "" };
    const narrowed = { where: "battery > least", bindings: '{"least": 50}', on_late: null };
    expect(await call("invoke_many", { selector, ...sloppy, ...narrowed })).toMatchObject({
      counts: { succeeded: 1, declined: 2 },
      results: [{ device_id: ids[2], result: { level: 1 } }],
    });
    expect(await call("invoke_many", { selector, among: "" })).toMatchObject({ error: { code: "invalid_argument" } });
    const empty = { where: "", bindings: null, max_targets: "", fire_at: Date.now() / 1000, on_late: "fire" };
    expect(await call("invoke_many", { selector, params: { level: 1 }, ...empty })).toMatchObject({ succeeded: 3 });
    expect(await call("invoke_device_with_fallback", { device_ids: JSON.stringify(ids), function: "light" })).toEqual({
      success: true,
      device_id: ids[1],
      function: "light",
      result: "lit",
      failed_devices: [expect.objectContaining({ device_id: ids[0], outcome: "failed" })],
      isError: false,
    });
  });

  test("refuses what could widen a call, and runs nothing", async () => {
    const { all, ran } = await startLamps();
    const selector = `${all}.function(level)`;
    const refused = [
      [{}, "invalid_selector"],
      [{ selector: "" }, "invalid_selector"],
      [{ selector: " " }, "invalid_selector"],
      [{ selector: null }, "invalid_selector"],
      [{ selector: "device().function(level)" }, "invalid_selector"],
      [{ selector, were: "battery > 50" }, "invalid_argument"],
      [{ selector, were: null }, "invalid_argument"],
      [{ selector, where: " " }, "invalid_predicate"],
      [{ selector, where: false }, "invalid_predicate"],
      [{ selector, dry_run: "yes" }, "invalid_argument"],
      [{ selector, max_targets: "few" }, "invalid_argument"],
      [{ selector, max_concurrency: 0 }, "invalid_argument"],
      [{ selector, params: "{level:" }, "invalid_argument"],
      [{ selector, params: [1] }, "invalid_argument"],
      [{ selector, fire_at: Date.now() }, "invalid_argument"],
      [{ selector, on_late: "maybe" }, "invalid_on_late"],
    ];
    for (const tool of ["invoke_many", "broadcast"]) {
      for (const [args, code] of refused) {
        expect([args, await call(tool, args)]).toMatchObject([args, { isError: true, candidates: 0, error: { code } }]);
      }
    }
    const nobody = await call("invoke_device_with_fallback", { device_ids: [], selector: "", function: "level" });
    expect(nobody.error.code).toBe("invalid_argument");
    const several = await call("invoke", { selector });
    expect([several.error.code, several.candidates.length]).toEqual(["ambiguous_match", 3]);
    expect(ran).toEqual([]);
  });

  test("invoke gives the plain result, the schema after bad params, and a large result in pieces", async () => {
    const { ids, devices } = await startLamps(1);
    const [device_id] = ids;
    const invoke = (name, params?) => call("invoke", { selector: `device(${device_id}).function(${name})`, params });
    expect(await invoke("level")).toEqual({ success: true, device_id, function: "level", result: 0, isError: false });
    expect(await invoke("dim", { level: "low" })).toMatchObject({
      isError: true,
      error: { code: "invalid_params" },
      expected_params: { dim: { properties: { level: { type: "number" } } } },
    });
    const { correlation_id, result } = await invoke("dump");
    expect(result.text).toMatch(/^漢+\[cut: 9000 characters in all]$/);
    const [row] = await wholeText(call, "await_replies", { correlation_id, device_id });
    expect(row.result.text).toBe("漢".repeat(9000));
    await devices[0].stop();
    await until("it is offline", async () => !(await call("get_device_status", { device_id })).online);
    expect(await invoke("level")).toMatchObject({
      device_id,
      outcome: "unreachable",
      error: { code: "device_offline" },
    });
  });

  test("reports progress, and cancels", async () => {
    const { all, release } = await startLamps();
    const seen = [];
    const onprogress = ({ progress, total }) => seen.push([progress, total]) && progress === 2 && release("late");
    expect((await call("invoke_many", { selector: `${all}.function(hold)` }, { onprogress })).succeeded).toBe(3);
    expect(seen).toContainEqual([2, 3]);
    const { correlation_id } = await call("broadcast", { selector: `${all}.function(level)`, fire_in: 600 });
    await call("cancel", { correlation_id });
    expect((await call("await_replies", { correlation_id })).counts).toEqual({ cancelled: 3 });
  });

  test("misses no event after an empty wait, a full answer or an oversized event", async () => {
    const { all, devices } = await startLamps(1);
    const selector = `${all}.event(blink)`;
    let answer = await call("wait_for_event", { selector, timeout: 0 });
    expect(answer).toMatchObject({ events: [], timed_out: true });
    const sent = Array.from({ length: 40 }, (_, serial) => ({ serial, pad: "7".repeat(serial === 25 ? 20_000 : 500) }));
    for (const payload of sent) void devices[0].emit("blink", payload);
    const received = [];
    while (received.length < sent.length) {
      answer = await call("wait_for_event", { selector, cursor: answer.next_cursor });
      const cursor = answer.cut && /cursor "(.+)"/.exec(answer.cut)[1];
      if (cursor) received.push(await wholeText(call, "wait_for_event", { selector, cursor }));
      else received.push(...answer.events.map(({ payload }) => payload));
    }
    expect(received).toEqual(sent);
    expect((await call("wait_for_event", { selector, cursor: answer.next_cursor, timeout: 0 })).events).toEqual([]);
  });
});

test("--read-only calls only functions that are labelled read and not write", async () => {
  const { all, ids, ran } = await startLamps(1);
  const host = await connectMcp(fleet.cluster, "stdio", { args: ["--read-only"] });
  const call = through(() => host);
  try {
    const { tools } = await host.client.listTools();
    expect(tools.map(({ annotations }) => annotations.readOnlyHint)).toEqual(Array(10).fill(true));
    for (const name of ["dim", "swap", "echo", "direction:write", "!direction:read", '"dim" ']) {
      for (const tool of ["invoke", "invoke_many", "broadcast"]) {
        const { error } = await call(tool, { selector: `${all}.function(${name}) ` });
        expect(error).toMatchObject({ code: "no_match", message: expect.stringContaining("read-only") });
      }
    }
    for (const devices of [{ device_ids: ids }, { selector: all }]) {
      expect((await call("invoke_device_with_fallback", { ...devices, function: "swap" })).error.code).toBe("no_match");
    }
    expect((await call("invoke_many", { selector: `${all}.function()` })).error.code).toBe("invalid_selector");
    expect(ran).toEqual([]);
    const { results } = await call("invoke_many", { selector: `${all}.function(!dump)` });
    expect(results).toEqual([{ device_id: ids[0], function: "level", result: 0 }]);
  } finally {
    await host.close();
  }
});

describe("work that outlasts the wait", () => {
  const call = directly({ longestWaitMs: 1500 });

  test("returns its correlation id and runs once", async () => {
    const { all, ids, ran, release } = await startLamps(2);
    const [many, one, chain] = await Promise.all([
      call("invoke_many", { selector: `${all}.function(hold)`, timeout: 600 }),
      call("invoke", { selector: `device(${ids[0]}).function(hold)`, timeout: 600 }),
      call("invoke_device_with_fallback", { selector: all, function: "hold", timeout: 600 }),
    ]);
    expect(many).toMatchObject({ done: false, counts: { succeeded: 1, pending: 1 }, results: [{ result: "quick" }] });
    expect(one).toMatchObject({ device_id: ids[0], outcome: "pending", isError: false });
    expect(chain).toMatchObject({ device_id: ids[0], outcome: "pending", untried_devices: [ids[1]] });
    expect(await call("await_replies", { correlation_id: one.correlation_id, timeout: 600 })).toMatchObject({
      done: false,
    });
    release("slow");
    for (const { correlation_id } of [many, one, chain]) {
      expect((await fleet.clients[0].awaitReplies(correlation_id)).replies[0].result).toBe("slow");
    }
    expect(ran.sort()).toEqual([ids[0], ids[0], ids[0], ids[1]]);
  });

  test("says whether the call may have run if the control plane stalls", async () => {
    const { all, ran, release } = await startLamps(1);
    const dispatcher = await fleet.cluster.add("dispatcher");
    const client = connect({ url: dispatcher.url, token: fleet.cluster.token });
    const stalling = directly({ longestWaitMs: 1500 }, client);
    const selector = `${all}.function(hold)`;
    await until(
      "the dispatcher knows the lamp",
      async () => !(await stalling("broadcast", { selector, dry_run: true })).isError,
    );
    const started = stalling("invoke", { selector, timeout: 600 });
    await until("the call runs", () => ran.length === 1);
    await dispatcher.kill("SIGSTOP");
    const [look, ...calls] = await Promise.all([
      stalling("discover", { selector }),
      started,
      stalling("broadcast", { selector }),
    ]);
    await dispatcher.kill();
    release(null);
    expect(look.error).toMatchObject({ code: "connection_error", sent: false });
    for (const answer of calls) {
      expect(answer).toMatchObject({ error: { code: "connection_error", sent: true }, isError: true });
      expect(answer.next).toContain("may have run");
    }
    await client.close();
  });
});

test("fleetcall/tools gives plain objects whose answers JSON.stringify can write", async () => {
  await fleet.device({ id: "counter", functions: { read: rpc({ handler: () => 2n ** 63n }) } });
  const client = connect({ url: fleet.cluster.url, token: fleet.cluster.token, exactIntegers: true });
  const args = { selector: "device(counter).function(read)" };
  const { execute } = fleetTools(client).find(({ name }) => name === "invoke");
  expect(JSON.stringify(await execute(args))).toContain('"result":"9223372036854775808"');
  expect((await hosts.stdio.call("invoke", args)).text).toContain('"result":9223372036854775808');
  expect(await execute(args, { signal: AbortSignal.abort() })).toMatchObject({ error: { code: "cancelled" } });
  expect(() => fleetTools(client, { readonly: true })).toThrow("readOnly");
  await client.close();
});

describe("with 5,000 devices", () => {
  let crowd;
  beforeAll(async () => {
    const script = fileURLToPath(new URL("../support/crowd.js", import.meta.url));
    crowd = fork(script, [fleet.cluster.url, fleet.cluster.token, "5000"], { execArgv: [] });
    const ended = once(crowd, "exit").then(() => Promise.reject(new Error("The devices ended early.")));
    await Promise.race([once(crowd, "message"), ended]);
  }, 120_000);
  afterAll(() => crowd.kill("SIGKILL"));

  test.each(TRANSPORTS)("invoke_many over %s fits, and names the three that failed", async (transport) => {
    const call = through(() => hosts[transport]);
    const answer = await call("invoke_many", { selector: "device(unit-*).function(stop)" });
    expect(answer).toMatchObject({ candidates: 5000, succeeded: 4997, failed: 3, isError: false });
    expect(answer.errors.map(({ device_id }) => device_id)).toEqual(["unit-0017", "unit-2500", "unit-4999"]);
    expect(answer.groups).toMatchObject([
      { count: 4996, result: { stopped: true } },
      { devices: ["unit-1234"], result: { log: expect.stringContaining("[cut: 400000 characters in all]") } },
    ]);
    const { correlation_id } = answer;
    expect((await call("await_replies", { correlation_id })).groups[0].outcome).toBe("failed");
    expect((await call("await_replies", { correlation_id, outcome: "failed" })).replies).toHaveLength(3);
    const page = await call("await_replies", { correlation_id, offset: 4990 });
    expect(page).toMatchObject({ listed: 5000, returned: 10, next_offset: null });
    const end = await call("await_replies", { correlation_id, device_id: "unit-1234", text_offset: 399_000 });
    expect(end).toMatchObject({ next_text_offset: null, text: expect.stringContaining('6789"}') });
  });

  test("discovery, a dry run and results that all differ fit too", async () => {
    const call = through(() => hosts.http);
    const first = await call("discover", { selector: "device(unit-*)", limit: 1000 });
    expect(first).toMatchObject({ matched: 5000, returned: first.results.length, next_offset: first.results.length });
    const second = await call("discover", { selector: "device(unit-*)", offset: first.next_offset });
    expect(second.results[0].labels.serial).toBe(String(first.returned));
    const labels = await call("discover_labels", { key: "device.serial", limit: 1000 });
    expect(labels).toMatchObject({ matched: 5000, next_offset: Object.keys(labels.values).length });
    const selector = "device(unit-*).function(serial)";
    expect(await call("invoke_many", { selector, dry_run: true })).toMatchObject({ candidates: 5000, dry_run: true });
    const { groups, more_groups } = await call("invoke_many", { selector });
    expect(groups.length + more_groups).toBe(5000);
  });
});
