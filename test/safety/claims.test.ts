import { expect, test } from "@jest/globals";
import { runCli } from "../support/cli.ts";
import { connectMcp } from "../support/mcp.ts";
import { codeOf } from "../support/tokens.ts";
import { until } from "../support/until.ts";
import { DAY_MS, endsOf, freshName, useRobots } from "./robots.ts";

const { fleet, as, tokens, newToken, robot } = useRobots({ dispatchers: 2 });
const forMs = 60_000;

test("only the holder acts on a claimed device, while others still read and stop it", async () => {
  const { id, self, move } = await robot({}, 1);
  const { guard_id } = await as.agent.guards.claim(self, { forMs, reason: "calibrating" });
  const message = expect.stringMatching(new RegExp(`${guard_id}, held by agent,.*calibrating`));
  expect(await as.admin.invoke(move)).toMatchObject({ outcome: "denied", error: { code: "claimed", message } });
  for (const [client, name] of [
    [as.agent, "move"],
    [as.rival, "position"],
    [as.rival, "estop"],
  ] as const)
    expect(await client.invoke(`${self}.function(${name})`)).toMatchObject({ success: true });
  expect(await as.rival.getDeviceStatus(id)).toMatchObject({ claimed_by: "agent" });
  expect([await codeOf(as.rival.guards.release(guard_id)), await codeOf(as.operator.guards.release(guard_id))]).toEqual(
    ["permission_denied", "ok"],
  );
  expect(await as.rival.invoke(move)).toMatchObject({ success: true });
});

test("of two claims that race for one device, one gets all of its devices and the other none", async () => {
  const [left, shared, right] = [await robot(), await robot(), await robot()];
  for (let round = 0; round < 10; round++) {
    const codes = await Promise.all([
      codeOf(as.agent.guards.claim(`device([${left.id},${shared.id}])`, { forMs })),
      codeOf(as.rival.guards.claim(`device([${shared.id},${right.id}])`, { forMs })),
    ]);
    const { guards } = await as.admin.guards.list();
    expect([codes.toSorted(), guards]).toMatchObject([
      ["conflict", "ok"],
      [{ by: codes[0] === "ok" ? "agent" : "rival", devices: 2 }],
    ]);
    await as.admin.guards.release(guards[0].guard_id);
  }
});

test("claiming the same devices again renews the claim, by any selector and from the CLI or MCP", async () => {
  const zone = freshName("zone");
  const { self } = await robot({ labels: { zone } });
  const first = await as.agent.guards.claim(self, { forMs });
  const { stdout } = await runCli([
    "claim",
    `device(zone:${zone})`,
    "--for",
    "1h",
    "--url",
    fleet.cluster.url,
    "--token",
    tokens.agent,
  ]);
  expect(JSON.parse(stdout).guard_id).toBe(first.guard_id);
  expect(JSON.parse(stdout).expires_at).toBeGreaterThan(first.expires_at + 3000);
  const host = await connectMcp(fleet.cluster, "http", { token: tokens.agent });
  expect((await host.call("claim", { selector: self, for: 10 })).answer.guard_id).toBe(first.guard_id);
  await host.call("claim", { action: "release", guard_id: first.guard_id });
  expect((await host.call("claim", { action: "list" })).answer.guards).toEqual([]);
  await host.close();
});

test.each(["released", "expired"])(
  "when a claim has %s, its holder's held and queued calls on its devices are cancelled",
  async (how) => {
    const [here, away, unclaimed] = [await robot({}, 1), await robot(), await robot()];
    await away.device.stop();
    const devices = `device([${here.id},${away.id}])`;
    const { guard_id } = await as.agent.guards.claim(devices, { forMs });
    const held = await as.agent.broadcast(
      `device([${here.id},${unclaimed.id}]).function(move)`,
      {},
      { fireInMs: DAY_MS },
    );
    const queued = await as.agent.broadcast(away.move, {}, { queueForMs: DAY_MS });
    await as.agent.broadcast(`${here.self}.function(drive)`);
    await until("it drives", () => here.log.length > 0);
    await (how === "released" ? as.agent.guards.release(guard_id) : as.agent.guards.claim(devices, { forMs: 200 }));
    expect(await endsOf(as.agent, queued.correlation_id)).toEqual(["cancelled cancelled"]);
    const counts = await until("the held call has ended", async () => {
      const operation = await as.agent.getOperation(held.correlation_id);
      return operation.counts.cancelled && operation.counts;
    });
    expect([counts, await here.settled()]).toEqual([{ cancelled: 1, pending: 1 }, ["drive"]]);
    expect(await as.rival.invoke(here.move)).toMatchObject({ success: true });
  },
);

test("a new claim ends the calls that others have left waiting on its device", async () => {
  const { self, move, settled } = await robot();
  const held = await as.rival.broadcast(move, {}, { fireInMs: DAY_MS });
  await settled();
  await as.agent.guards.claim(self, { forMs });
  expect((await as.rival.awaitReplies(held.correlation_id)).others).toMatchObject([
    { outcome: "cancelled", error: { message: expect.stringContaining("held by agent") } },
  ]);
});

test("a token claims only devices that it may act on", async () => {
  const { self } = await robot();
  const { client } = await newToken(freshName("reader"), {
    role: "agent",
    allow: ["function(direction:read)", "function(estop)"],
  });
  expect([
    await codeOf(client.guards.claim(self, { forMs })),
    await codeOf(as.agent.guards.claim("device(nobody)", { forMs })),
  ]).toEqual(["permission_denied", "no_match"]);
});
