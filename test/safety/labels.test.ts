import { expect, test } from "@jest/globals";
import { runCli } from "../support/cli.ts";
import { backgroundCommands } from "../support/commands.ts";
import { startThinDevice } from "../support/thin-device.ts";
import { codeOf, collect } from "../support/tokens.ts";
import { until } from "../support/until.ts";
import { freshName, useRobots } from "./robots.ts";

const { fleet, as, tokens, newToken, robot } = useRobots({ dispatchers: 2 });
const start = backgroundCommands();
const labelsOf = async (id: string) => (await as.agent.getDeviceStatus(id)).labels;
const idsOf = async (selector: string, client = as.agent) =>
  (await client.discover(selector, { includeOffline: true })).results.map((row) => row.device_id);

test("an operator's label beats the device's at once and everywhere, until it is removed", async () => {
  const zone = freshName("zone");
  const { id, self, device } = await robot({ labels: { zone: "own", arm: "heavy" }, status: { location: "hall" } });
  const result = await as.operator.label(self, { zone, location: "yard", tags: ["a", "b"] });
  expect(result).toEqual({ matched: 1, offline: 0, changed: 1, changed_devices: [id] });
  expect((await as.agent.invoke(`device(zone:${zone}, location:yard, tags:b).function(move)`)).success).toBe(true);
  expect(await as.operator.label(self, { zone })).toMatchObject({ matched: 1, changed: 0 });

  await device.update({ labels: { zone: "newer", arm: "light" } });
  expect(await as.agent.getDeviceStatus(id)).toMatchObject({
    labels: { zone, arm: "light", location: "yard" },
    operator_labels: { zone, location: "yard", tags: ["a", "b"] },
  });
  const removed = await as.operator.label(self, { zone: null, location: null, tags: null });
  expect(removed.own_keys).toEqual(["zone", "location"]);
  expect(await labelsOf(id)).toEqual({ zone: "newer", arm: "light", location: "hall" });
});

test("labels are given to offline devices too, outlast restarts, and end when the device is forgotten", async () => {
  const { id, self, device } = await robot();
  await device.stop();
  expect(await as.operator.label(self, { owner: "night shift" })).toMatchObject({ changed: 1, offline: 1 });
  const { registries, dispatchers } = fleet.cluster;
  await Promise.all([...registries, ...dispatchers].map((service) => service.kill("SIGTERM")));
  await Promise.all([...registries, ...dispatchers].map((service) => service.start()));
  const again = await robot({ id }, 1);
  expect(await idsOf('device(owner:"night shift")')).toEqual([id]);

  await again.device.stop();
  await as.operator.forgetDevice(id);
  await robot({ id });
  expect(await labelsOf(id)).toEqual({});
});

test("a device's own where sees the labels of operators and of its token, beside its live status", async () => {
  const id = freshName("robot");
  const { token } = await newToken(id, { role: "device", labels: { site: "pinned", zone: "pinned" } });
  let battery = 10;
  const { self, move } = await robot({ id, labels: { site: "own", zone: "own" }, status: () => ({ battery }) }, 1, {
    token,
  });
  await as.operator.label(self, { zone: "north" });
  battery = 90;
  const countsOf = async (where: string) => (await as.agent.invokeMany(move, {}, { where })).counts;
  expect(await countsOf("zone == 'north' && labels.site == 'pinned' && battery == 90")).toEqual({ succeeded: 1 });
  expect(await countsOf("zone == 'own' || site == 'own'")).toEqual({ declined: 1 });
});

test("for a device that evaluates where but cannot be told its labels, the dispatcher evaluates it", async () => {
  const id = freshName("old");
  const thin = await startThinDevice(id, [fleet.cluster.url], fleet.cluster.token, { evaluatesWhere: true });
  try {
    await as.operator.label(`device(${id})`, { zone: "north" });
    const call = (where: string) => as.agent.invokeMany(`device(${id}).function(work)`, {}, { where });
    expect((await call("zone == 'south'")).counts).toEqual({ declined: 1 });
    await call("labels.zone == 'north'");
    await call("battery > 1");
    expect(thin.wheres).toEqual([undefined, "battery > 1"]);
  } finally {
    thin.stop();
  }
});

test("grants go by operators' labels, and a narrowed operator labels only what it covers whole", async () => {
  const team = freshName("team");
  const [mine, partly, hidden] = [await robot(), await robot(), await robot()];
  const allow = [`device(team:${team})`, `${partly.self}.function(position)`];
  const { client } = await newToken(team, { role: "operator", allow });
  expect(await codeOf(client.invoke(mine.move))).toBe("no_match");
  await as.operator.label(mine.self, { team });
  expect((await client.invoke(mine.move)).success).toBe(true);
  expect(await codeOf(client.label(hidden.self, { team }))).toBe("no_match");
  expect(await codeOf(client.label("device(*)", { team }))).toBe("permission_denied");
  expect(await idsOf(`device(team:${team})`)).toEqual([mine.id]);
});

test("a device that is labelled into a stop is stopped, and none is labelled out of one", async () => {
  const cell = freshName("cell");
  const [inside, away, outside] = [
    await robot({ labels: { cell } }),
    await robot({ labels: { cell } }),
    await robot({}, 1),
  ];
  await away.device.stop();
  const { guard_id } = await as.operator.estop(`device(cell:${cell})`);
  await as.operator.label(`device(cell:${cell})`, { cell: "elsewhere" });
  await as.operator.label(outside.self, { cell });
  const back = await robot({ id: away.id }, 1);
  for (const { move, log } of [inside, outside, back]) {
    expect((await as.agent.invoke(move)).error?.code).toBe("stopped");
    await until("its stop function has run", () => log.includes("estop"));
  }
  await as.operator.guards.release(guard_id);
  expect((await as.agent.invoke(back.move)).success).toBe(true);
});

test("only an admin labels a device out of a rule", async () => {
  const [hot, heavy] = [await robot(), await robot({ labels: { arm: "heavy" } })];
  await as.admin.guards.addRule("hot", "device(oven:hot).function(move)", { effect: "deny" });
  await as.admin.guards.addRule("heavy", heavy.move, { effect: "deny", when: "labels.arm == 'heavy'" });
  await as.operator.label(hot.self, { oven: "hot" });
  expect((await as.agent.invoke(hot.move)).error?.code).toBe("rule_denied");
  expect(await codeOf(as.operator.label(hot.self, { oven: null }))).toBe("permission_denied");
  expect(await codeOf(as.operator.label(heavy.self, { arm: "light" }))).toBe("permission_denied");
  expect(await codeOf(as.operator.label(heavy.self, { owner: "me" }))).toBe("ok");
  await hot.device.stop();
  expect(await codeOf(as.operator.forgetDevice(hot.id))).toBe("permission_denied");
  await as.admin.label(heavy.self, { arm: "light" });
  expect((await as.agent.invoke(heavy.move)).success).toBe(true);
});

test.each([
  ["device()", { a: "b" }, "invalid_selector"],
  ["function(move)", { a: "b" }, "invalid_invoke_scope"],
  ["device(*)", {}, "invalid_argument"],
  ["device(*)", { "a b": "c" }, "invalid_argument"],
  ["device(*)", { a: "" }, "invalid_argument"],
  ["device(*)", { a: [] }, "invalid_argument"],
  ["device(*)", { a: 7 }, "invalid_argument"],
])("labelling %s with %j is refused", async (selector, labels, code) => {
  expect(await codeOf(as.operator.label(selector, labels))).toBe(code);
});

test("more devices than one request takes are all labelled, even as they leave the selector", async () => {
  const env = { FLEETCALL_URL: fleet.cluster.url, FLEETCALL_TOKEN: tokens.admin };
  await start(["simulate", "--devices", "1010", "--prefix", "many-", "--ephemeral"], { env });
  expect(await as.operator.label("device(many-*, !seen:*)", { seen: "yes" })).toMatchObject({
    matched: 1010,
    changed: 1010,
  });
  expect((await as.agent.discover("device(seen:yes)", { limit: 1 })).matched).toBe(1010);
});

test("fleetcall label takes an id or a selector, says what it did, and is audited", async () => {
  const { id, self } = await robot({ labels: { zone: "own" }, status: { battery: 93 } });
  const env = { FLEETCALL_URL: fleet.cluster.url, FLEETCALL_TOKEN: tokens.operator };
  const label = (...words: string[]) => runCli(["label", ...words], { env, columns: 80 });
  expect((await label(id, "fw=2.10", "--dry-run")).stdout).toBe(`Would change the labels of 1 device: ${id}.\n`);
  expect(await labelsOf(id)).toEqual({ zone: "own" });
  expect(await label(self, "fw=2.10", "tag=a", "tag=b-", "zone-", "--reason", "a test")).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^Changed the labels of 1 device.*\n.*own label "zone" stays/),
  });
  expect(await labelsOf(id)).toEqual({ zone: "own", fw: "2.10", tag: ["a", "b-"] });
  expect(await label(id, "fw")).toMatchObject({ code: 2, stdout: expect.stringContaining("neither KEY=VALUE") });
  for (const slip of ["owner==x", "site=lab,owner=ann"]) expect((await label(id, slip)).code).toBe(2);
  expect((await label(id, "tag=[c, d]", "battery=5")).stdout).toContain("write status.battery");
  expect(await labelsOf(id)).toMatchObject({ tag: ["c", "d"] });
  expect((await label("nobody", "a=b")).code).toBe(4);
  const records = await collect(as.admin.access.audit({ action: "label_devices" }));
  expect(records.filter(({ selector }) => selector === self).slice(0, 1)).toMatchObject([
    { caller: "operator", subject: "fw=2.10 tag=a tag=b- zone-", targets: 1, llm_reasoning: "a test" },
  ]);
});
