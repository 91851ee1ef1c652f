import { renameSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { describe, expect, test } from "@jest/globals";
import { connect } from "fleetcall";
import { rpc } from "fleetcall/edge";
import { runCli } from "../support/cli.ts";
import { startCluster } from "../support/cluster.ts";
import { useFleet } from "../support/fleet.ts";
import { scratchFolders } from "../support/scratch.ts";
import { codeOf, useTokens } from "../support/tokens.ts";
import { until } from "../support/until.ts";

const scratch = scratchFolders();

describe("with three dispatchers", () => {
  const fleet = useFleet({ dispatchers: 3 });
  const tokenFor = useTokens(fleet);

  /** A device that notes each run. */
  async function counter(id: string, work = async () => {}) {
    const runs = [];
    const handler = async (_, { caller, correlationId }) => {
      const count = runs.push({ caller: caller.name, correlationId });
      await work();
      return { count };
    };
    await fleet.device({ id, functions: { tick: rpc({ handler }) } });
    return { runs, selector: `device(${id}).function(tick)` };
  }
  const once = (id: string, holds) =>
    until("the schedule has got there", async () => [await fleet.clients[0].schedules.get(id)].find(holds));
  const endOf = (id: string) => once(id, ({ state }) => state === "ended");

  test("it ends at a count, a condition or a time, and another starts after it", async () => {
    const { schedules } = fleet.clients[0];
    const [first, second] = [await counter("first"), await counter("second")];
    const counted = await schedules.create(first.selector, {}, { everyMs: 100, count: 3 });
    const untilWhere = "failed == 0 && results.all(r, r.result.count >= 2)";
    const next = await schedules.create(second.selector, {}, { everyMs: 100, after: counted.schedule_id, untilWhere });
    const timed = await schedules.create("function(none)", {}, { everyMs: 100, until: new Date(Date.now() + 2000) });
    expect([next.state, timed.warning]).toEqual(["waiting", expect.stringContaining("Nothing matches")]);
    const ends = await Promise.all([counted, next, timed].map(({ schedule_id }) => endOf(schedule_id)));
    expect(ends).toMatchObject([
      { end_reason: "count", runs: 3, recent: Array(3).fill({ counts: { succeeded: 1 } }) },
      { end_reason: "until_where", runs: 2 },
      { end_reason: "until", runs: 0, last_error: { code: "no_match" } },
    ]);
    expect([first.runs.length, second.runs.length]).toEqual([3, 2]);
    expect(ends[1].recent.at(-1).due_at).toBeGreaterThan(ends[0].ended_at);
  });

  test("a tick is skipped while the last one runs, and a cancel does not set off the next stage", async () => {
    let release;
    const slow = await counter("slow", () => new Promise((done) => (release = done)));
    const env = { FLEETCALL_URL: fleet.cluster.url, FLEETCALL_TOKEN: fleet.cluster.token };
    const cli = async (...args: string[]) => JSON.parse((await runCli(["schedule", ...args], { env })).stdout);
    const { schedule_id: id } = await cli("create", slow.selector, "--every", "100ms", "--param", "n=1");
    const next = await cli("create", slow.selector, "--cron", "@daily", "--after", id);
    await once(id, ({ skipped }) => skipped >= 3);
    expect((await cli("list")).schedules).toHaveLength(2);
    expect(await cli("cancel", id)).toMatchObject({ end_reason: "cancelled", runs: 1, params: { n: 1 } });
    expect([(await endOf(next.schedule_id)).end_reason, slow.runs.length]).toEqual(["after_cancelled", 1]);
    release();
  });

  test("it runs as its maker, whom alone it obeys, and ends with that token", async () => {
    const [mine, other] = [await counter("mine"), await counter("other")];
    const maker = (await tokenFor("maker", { role: "agent", allow: [mine.selector] })).client;
    const { schedules } = (await tokenFor("peer", { role: "agent" })).client;
    const options = { everyMs: 100, idempotencyKey: "k" };
    const { schedule_id: id } = await maker.schedules.create("function(tick)", { secret: 1 }, options);
    expect((await maker.schedules.create("function(tick)", { secret: 1 }, options)).schedule_id).toBe(id);
    expect(await codeOf(maker.schedules.create("function(tick)", {}, options))).toBe("conflict");
    expect([await codeOf(schedules.cancel(id)), (await schedules.get(id)).params]).toEqual([
      "permission_denied",
      undefined,
    ]);
    await once(id, ({ runs }) => runs >= 2);
    await fleet.clients[0].access.revokeToken("maker");
    expect((await endOf(id)).end_reason).toBe("token_ended");
    expect([mine.runs[0].caller, other.runs]).toEqual(["maker", []]);
  });

  test("each tick fires once while two of them are killed in turn", async () => {
    const { runs, selector } = await counter("steady");
    const { schedule_id: id } = await fleet.clients[0].schedules.create(
      selector,
      {},
      { everyMs: 300, count: 15, timeoutMs: 2000 },
    );
    for (const victim of [1, 2]) {
      await until("some more have run", () => runs.length >= 4 * victim);
      await fleet.cluster.dispatchers[victim].kill();
    }
    const { recent } = await endOf(id);
    expect(new Set(recent.map(({ due_at }) => due_at)).size).toBe(15);
    // One that a dispatcher had stored and not yet sent when it was killed is `unknown`.
    const unknown = recent.filter(({ counts }) => counts.unknown).map(({ correlation_id }) => correlation_id);
    const known = (ids: string[]) => ids.filter((each) => !unknown.includes(each));
    expect(known(runs.map(({ correlationId }) => correlationId))).toEqual(
      known(recent.map(({ correlation_id }) => correlation_id).reverse()),
    );
    expect(unknown.length).toBeLessThanOrEqual(2);
  });
});

test("a nightly cron ticks once a night over both changes of the clocks, and once for a long outage", async () => {
  const file = join(scratch(), "shift");
  const setClock = (time: string) => {
    writeFileSync(`${file}.new`, String(Date.parse(time) - Date.now()));
    renameSync(`${file}.new`, file);
  };
  setClock("2031-03-29T12:00Z");
  const env = { CLOCK_SHIFT: file, NODE_OPTIONS: `--import=${resolve("test/support/shifted-clock.js")}` };
  const cluster = await startCluster({ dispatchers: 2, registries: 0, env });
  const client = connect({ url: cluster.url, token: cluster.token });
  try {
    // With nothing to call, each tick is counted as refused.
    const { schedule_id, next_at } = await client.schedules.create(
      "function(backup)",
      {},
      { cron: "30 2 * * *", timeZone: "Europe/Berlin" },
    );
    expect(next_at * 1000).toBe(Date.parse("2031-03-30T01:00Z"));
    const nights = [
      ["2031-03-30T01:00Z", "2031-03-31T00:30Z"],
      ["2031-10-25T12:00Z", "2031-10-26T00:30Z"],
      ["2031-10-26T00:30Z", "2031-10-27T01:30Z"],
      ["2031-10-27T01:30Z", "2031-10-28T01:30Z"],
    ];
    for (const [at, [now, next]] of nights.entries()) {
      setClock(now);
      const ticked = await until("it has ticked", async () =>
        [await client.schedules.get(schedule_id)].find(({ refused }) => refused > at),
      );
      expect([ticked.refused, ticked.next_at * 1000]).toEqual([at + 1, Date.parse(next)]);
    }
  } finally {
    await client.close();
    await cluster.stop();
  }
});
