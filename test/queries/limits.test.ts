// What bounds a query and a page, and what goes on while storage is away or a clock is wrong.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { createClient } from "@connectrpc/connect";
import { createConnectTransport } from "@connectrpc/connect-node";
import { describe, expect, test } from "@jest/globals";
import { rpc } from "fleetcall/edge";
import { GuardService } from "../../proto/gen/fleetcall/v1/guards_pb.ts";
import { RepliesService } from "../../proto/gen/fleetcall/v1/replies_pb.ts";
import { ScheduleService } from "../../proto/gen/fleetcall/v1/schedules_pb.ts";
import { AccessService } from "../../proto/gen/fleetcall/v1/access_pb.ts";
import { runCli } from "../support/cli.ts";
import { useFleet } from "../support/fleet.ts";
import { scratchFolders } from "../support/scratch.ts";
import { codeOf } from "../support/tokens.ts";
import { until } from "../support/until.ts";
import { startPumps } from "./pumps.ts";

const PAGE_BYTES = 2.5 * 2 ** 20;

describe("with low limits", () => {
  const fleet = useFleet({ env: { FLEETCALL_MAX_QUERY_SECONDS: "1", FLEETCALL_MAX_QUERY_GROUPS: "5" } });

  test("a query that needs too many groups or too much time says how to narrow it, and holds nothing up", async () => {
    const [client] = fleet.clients;
    const { all: selector, devices, ids } = await startPumps(fleet);
    await expect(client.query({ from: "devices", groupBy: "device_id" })).rejects.toThrow(/5 groups\. Group by/);
    for (let n = 0; n < 3000; n++) devices[n % 6].emit("leak", {});
    await until("they are stored", async () => (await client.query({ from: "events", selector })).matched === 3000);
    const bindings = { many: Array.from({ length: 5000 }, (_, n) => n) };
    let ended = false;
    const slow = client.query({ from: "events", bindings, where: "many.all(n, n + 1 > n)" }).catch((error) => error);
    void slow.then(() => (ended = true));
    let answered = 0;
    for (; !ended; answered++)
      await Promise.all([client.invoke(`device(${ids[0]}).function(vent)`), client.getDeviceStatus(ids[0])]);
    expect(answered).toBeGreaterThan(2);
    expect(await slow).toMatchObject({
      code: "limit_exceeded",
      message: expect.stringContaining("Shorten the period"),
    });
  });
});

describe("with the usual limits", () => {
  const fleet = useFleet();
  const scratch = scratchFolders();

  test("pages of large rows are short, and together have every row", async () => {
    const [client] = fleet.clients;
    const description = "d".repeat(100_000);
    const functions = { wide: rpc({ description, handler: () => 1 }) };
    await Promise.all(
      Array.from({ length: 40 }, (_, n) =>
        fleet.device({ id: `wide-${n}`, labels: { note: `${n}${"x".repeat(100_000)}`, size: "wide" }, functions }),
      ),
    );
    const pageThrough = async (read) => {
      let total = 0;
      for (let offset = 0; offset !== null;) {
        const page = await read(offset);
        expect(JSON.stringify(page).length).toBeLessThan(PAGE_BYTES);
        total += page.returned ?? page.rows.length;
        offset = page.next_offset;
      }
      return total;
    };
    for (const selector of ["device(wide-*)", "function(wide)"])
      expect(await pageThrough((offset) => client.discover(selector, { includeSchemas: true, offset }))).toBe(40);
    expect(await pageThrough((offset) => client.discoverLabels({ key: "device.note", offset }))).toBe(40);
    expect(await pageThrough((offset) => client.query({ from: "devices", selector: "device(wide-*)", offset }))).toBe(
      40,
    );
    const { device_keys, more_keys } = await client.discoverLabels();
    expect([Object.keys(device_keys), more_keys]).toEqual([["size"], true]);
  });

  test("lists of guards, operations, schedules and tokens come in pages, which the client joins", async () => {
    const [client] = fleet.clients;
    await fleet.device({ id: "one", functions: { ping: rpc({ handler: () => 1 }) } });
    const selector = `device([one,${Array.from({ length: 240 }, (_, n) => `${n}${"x".repeat(250)}`)}]).function(ping)`;
    for (let n = 0; n < 45; n++) {
      await client.guards.addRule(`rule-${n}`, selector, { effect: "deny", when: "false" });
      await client.broadcast(selector);
      await client.schedules.create(selector, {}, { everyMs: 1e9 });
      await client.access.createToken(`token-${n}`, { role: "viewer", allow: [selector] });
    }
    await client.getOperation("last");
    const transport = createConnectTransport({ baseUrl: fleet.cluster.url, httpVersion: "1.1" });
    const headers = { authorization: `Bearer ${fleet.cluster.token}` };
    for (const [service, method, key, whole] of [
      [GuardService, "listGuards", "guards", await client.guards.list()],
      [RepliesService, "listOperations", "operations", await client.operations({ limit: 200 })],
      [ScheduleService, "listSchedules", "schedules", await client.schedules.list()],
      [AccessService, "listTokens", "tokens", await client.access.listTokens()],
    ] as const) {
      const list = (request) => createClient(service, transport)[method]({ limit: 200, ...request }, { headers });
      expect(JSON.stringify(await list({ pageToken: "" })).length).toBeLessThan(PAGE_BYTES);
      expect(new Set(whole[key].map((row) => JSON.stringify(row))).size).toBe(45);
      // A released client asks for no pages.
      expect((await list({}))[key]).toHaveLength(45);
    }
  });

  test.each([-7_200_000, 7_200_000])("a caller whose clock is off by %d ms gets the same answers", async (shiftMs) => {
    const { all, devices } = await startPumps(fleet);
    const [client] = fleet.clients;
    devices[0].emit("leak", {});
    await until("it is stored", async () => (await client.query({ from: "events", selector: all })).matched === 1);
    const name = `brief${shiftMs}`;
    await client.access.createToken(name, { role: "viewer", expiresInMs: 600_000 });
    const CLOCK_SHIFT = join(scratch(), "shift");
    writeFileSync(CLOCK_SHIFT, String(shiftMs));
    const NODE_OPTIONS = `--import=${new URL("../support/shifted-clock.js", import.meta.url)}`;
    const env = { FLEETCALL_URL: fleet.cluster.url, FLEETCALL_TOKEN: fleet.cluster.token, CLOCK_SHIFT, NODE_OPTIONS };
    const lines = async (...args: string[]) => (await runCli(args, { env })).stdout.split("\n").filter(Boolean);
    const leaks = (since: string) => lines("subscribe", `${all}.event(leak)`, "--since", since, "--timeout", "0");
    expect(await leaks("2m")).toHaveLength(1);
    expect((await lines("audit", "--since", "2m")).join()).toContain(name);
    expect(JSON.parse((await lines("query", "events", all, "--since", "2m"))[0]).matched).toBe(1);
    const { tokens } = JSON.parse((await lines("token", "list"))[0]);
    expect(tokens.find((token) => token.name === name).state).toBe("active");
    expect(await leaks("1ms")).toEqual([]);
  });

  test("invoke needs no storage, is in the history once that is back, and last does not guess meanwhile", async () => {
    const [client] = fleet.clients;
    const { all, ids, taken } = await startPumps(fleet);
    await client.invokeMany(`${all}.function(read)`);
    await fleet.cluster.nats.nodes[0].kill();
    expect(await client.invoke(`device(${ids[0]}).function(vent)`, { blind: true })).toMatchObject({ success: true });
    const leaving = new AbortController();
    const onProgress = () => leaving.abort();
    await codeOf(client.invokeMany(`device(${ids[1]}).function(read)`, {}, { signal: leaving.signal, onProgress }));
    expect(await codeOf(client.invokeMany(`${all}.function(join)`, {}, { among: "last" }))).toBe("connection_error");
    await fleet.cluster.nats.start();
    const vents = { from: "calls", selector: `${all}.function(vent)`, select: "params" } as const;
    await until("it is in the history", async () => (await client.query(vents).catch(() => {}))?.matched === 1);
    expect((await client.query(vents)).rows).toEqual([[{ blind: true }]]);
    expect(taken().join()).not.toContain("join");
  });
});
