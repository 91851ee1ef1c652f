// The account of docs/nats-account.md: that it is enough, and that no line of it can go unnoticed.
import { join } from "node:path";
import { expect, test } from "@jest/globals";
import { connect as connectToNats } from "@nats-io/transport-node";
import { event, rpc } from "fleetcall/edge";
import { NEEDS } from "../../services/store/needed-permissions.ts";
import { collect } from "../support/tokens.ts";
import { until } from "../support/until.ts";
import { DOCUMENTED, noise, useAccounts } from "./account-rig.ts";

const { startAccount, newFolder } = useAccounts();

const ROWS = DOCUMENTED.split("\n");
const LINES = ROWS.flatMap((row, at) => {
  const [, pattern, only] = /^\s*"(\S+)"\s*(?:# only for (.*))?$/.exec(row) ?? [];
  const action = at > ROWS.findIndex((each) => each.includes("subscribe:")) ? "subscribe" : "publish";
  return pattern ? [{ at, name: `${action} to ${pattern}`, only }] : [];
});
const without = (...names: string[]) =>
  ROWS.filter((_, at) => !LINES.some((line) => line.at === at && names.includes(line.name))).join("\n");

const robot = {
  id: "robot",
  functions: {
    estop: rpc({ handler: () => "stopped" }),
    echo: rpc({ handler: (params) => params }),
    count: rpc({
      async *handler() {
        for (let number = 0; number < 100; number++) yield number;
      },
    }),
  },
  events: { bump: event() },
};

test("every feature works in the documented account, and NATS refuses nothing", async () => {
  const account = await startAccount(DOCUMENTED);
  const { services, fleet, stop } = await account.serve(2);
  const device = await account.attach(robot, services[1].url);

  const large = { text: noise(400_000) };
  expect(await fleet.invoke("function(echo)", { small: 1 })).toMatchObject({ result: { small: 1 } });
  expect(await fleet.invokeMany("function(echo)", large)).toMatchObject({ succeeded: 1, stored: true });
  expect(await collect(fleet.stream("function(count)"))).toHaveLength(100);
  const { correlation_id } = await fleet.broadcast("function(echo)", {}, { idempotencyKey: "once" });
  expect((await fleet.awaitReplies(correlation_id)).counts).toEqual({ succeeded: 1 });
  const held = await fleet.broadcast("function(echo)", {}, { fireInMs: 600_000, queueForMs: 700_000 });
  expect((await fleet.cancel(held.correlation_id)).counts).toEqual({ cancelled: 1 });

  const live = fleet.subscribe("event(bump)");
  await live.ready;
  const since = live.cursor;
  // One at a time, so that there are enough entries for a read through a consumer.
  device.emit("bump", { number: 1 });
  for await (const { payload } of live) {
    if (payload["number"] === 40) break;
    device.emit("bump", { number: Number(payload["number"]) + 1 });
  }
  expect(await collect(fleet.subscribe("event(bump)", { since }), 40)).toHaveLength(40);
  expect(await fleet.query({ from: "events", selector: "event(bump)" })).toMatchObject({ matched: 40 });
  expect((await fleet.query({ from: "calls" })).matched).toBeGreaterThan(0);

  const { token } = await fleet.access.createToken("ada", { role: "agent" });
  const ada = account.client(services[1].url, token);
  await ada.rooms.join("lab");
  await fleet.messages.send("ada", "hello");
  expect((await ada.messages.inbox()).messages).toMatchObject([{ text: "hello" }]);
  await ada.state.set("plan", 7);
  expect(await fleet.state.get("plan")).toMatchObject({ value: 7 });
  await fleet.access.revokeToken("ada");
  await fleet.access.createToken("boss", { role: "admin", tenant: "other" });
  await fleet.label("device(robot)", { zone: "a" });
  expect(await fleet.discover("device(zone:a)")).toMatchObject({ matched: 1 });
  const schedule = await fleet.schedules.create("function(echo)", {}, { everyMs: 60_000 });
  await fleet.schedules.cancel(schedule.schedule_id);
  await fleet.guards.release((await fleet.guards.claim("device(robot)", { forMs: 60_000 })).guard_id);
  const stopped = await fleet.estop("device(robot)");
  expect(stopped).toMatchObject({ succeeded: 1, stored: true });
  expect((await fleet.storage.trim("events", { olderThanMs: 0 })).freed_bytes).toBeGreaterThan(0);
  await fleet.guards.release(stopped.guard_id);
  expect(await services[0].doctor()).toMatchObject({ ok: true });

  // A new size takes the most streams at once.
  await (await account.launch("dispatcher", { FLEETCALL_STORE_SIZE: "900MB" })).ready();
  expect(await fleet.storage.usage()).toMatchObject({ size_bytes: 900 * 2 ** 20 });

  const file = join(newFolder(), "backup");
  expect(await account.cli(["backup", file])).toMatchObject({ code: 0 });
  await stop();
  const second = await startAccount(DOCUMENTED);
  expect(await second.cli(["restore", file])).toMatchObject({ code: 0 });
  expect(await (await second.serve()).fleet.state.get("plan")).toMatchObject({ value: 7 });
  expect(account.node.log + second.node.log).not.toMatch(/violation|\[ERR\]|invalid json/i);
}, 120_000);

test("the page lists what the code asks for", () => {
  const asked = Object.values(NEEDS).flatMap(({ permissions }) => permissions);
  expect(new Set(LINES.map(({ name }) => name))).toEqual(
    new Set(asked.map(({ action, pattern }) => `${action} to ${pattern}`)),
  );
});

test("a service names each line that is missing, and starts once none is", async () => {
  const lines = LINES.filter(({ only }) => !only);
  const account = await startAccount(without("subscribe to _INBOX.>"));
  const dispatcher = await account.launch("dispatcher");
  await dispatcher.names("subscribe to _INBOX.>");
  const { ok, checks } = await dispatcher.doctor();
  expect([ok, checks[0]]).toMatchObject([false, { status: "broken", detail: expect.stringContaining("_INBOX.>") }]);
  expect(checks.filter(({ status }) => status === "broken")).toHaveLength(1);

  // It names six at most. Without the permission to publish to an inbox, it cannot try the others.
  const others = lines.map(({ name }) => name).filter((name) => name !== "publish to _INBOX.>");
  const groups = [["publish to _INBOX.>"]];
  while (others.length > 0) groups.push(others.splice(0, 6));
  for (const group of groups) {
    await account.reload(without(...group));
    for (const name of group) await dispatcher.names(name);
  }
  expect(dispatcher.program.output).not.toContain('"ready"');

  await account.reload(without(...LINES.filter(({ only }) => only).map(({ name }) => name)));
  await dispatcher.ready();

  // A registry that is stuck at its start has no lease, so to a dispatcher it is the same as none.
  expect((await dispatcher.doctor()).checks[0]).toMatchObject({
    status: "broken",
    detail: expect.stringContaining("none is ready"),
    fix: expect.stringMatching(/no registry is ready.*\/readyz/),
  });
}, 120_000);

test("backup and restore name each line that they miss, and a backup needs no other", async () => {
  const ofBackup = LINES.filter(({ only }) => only?.includes("backup")).map(({ name }) => name);
  const ofRestore = LINES.filter(({ only }) => only?.includes("restore")).map(({ name }) => name);
  const account = await startAccount(DOCUMENTED);
  const dispatcher = await account.launch("dispatcher");
  await dispatcher.ready();
  await dispatcher.program.stop();
  const file = join(newFolder(), "backup");

  const kept = [...ofBackup, "subscribe to _INBOX.>"];
  await account.reload(without(...LINES.map(({ name }) => name).filter((name) => !kept.includes(name))));
  expect(await account.cli(["backup", file])).toMatchObject({ code: 0 });
  expect(account.node.log).not.toMatch(/violation/i);

  // Without this one, a backup cannot try the others.
  const acks = "publish to $JS.SNAPSHOT.ACK.>";
  await account.reload(without(acks));
  expect((await account.cli(["backup", `${file}.2`])).stderr).toContain(acks);

  const rest = ofBackup.filter((name) => name !== acks);
  await account.reload(without(...rest, ...ofRestore));
  const [backup, restore] = await Promise.all([account.cli(["backup", `${file}.2`]), account.cli(["restore", file])]);
  expect([backup.code, restore.code]).toEqual([1, 1]);
  for (const name of rest) expect(backup.stderr).toContain(name);
  for (const name of ofRestore) expect(restore.stderr).toContain(name);
});

test("permissions that a reload takes away are named, a stop gets through, and all comes back", async () => {
  const account = await startAccount(DOCUMENTED);
  const { services, fleet } = await account.serve(2);
  await account.attach(robot, services[1].url);

  // Nothing uses this one meanwhile, so only a probe can tell.
  await account.reload(without("publish to $KV.fleetcall_rooms.>"));
  await services[0].names("publish to $KV.fleetcall_rooms.>");
  expect((await services[0].doctor()).checks[0].detail).toContain("$KV.fleetcall_rooms.>");

  await account.reload(without(...LINES.map(({ name }) => name).filter((name) => /\$(JS|KV)/.test(name))));
  expect(await fleet.estop("device(robot)")).toMatchObject({ succeeded: 1, stored: false });

  await account.reload(without("subscribe to _INBOX.>", "subscribe to fleetcall-process.>"));
  for (const service of services) await service.names("subscribe to fleetcall-process.>");
  expect(await account.client(services[1].url).invoke("function(estop)")).toMatchObject({ result: "stopped" });

  await account.reload(DOCUMENTED);
  for (const service of services) await service.ready();
  await until("a call crosses the dispatchers and is stored", async () => {
    const answer = await fleet.invokeMany("function(estop)", {}, { timeoutMs: 2000 }).catch(() => undefined);
    return answer?.succeeded === 1 && answer.stored;
  });
  await until("the stop is stored", async () => {
    return (await fleet.storage.usage()).streams.find(({ name }) => name === "guards").bytes > 0;
  });
}, 120_000);

test("one denied subject is named, and no subscriber or stream gets a probe", async () => {
  const users = (deny: string) => `accounts { A { jetstream: on, users: [{ user: spy, password: spy },
    { user: fleetcall, password: change-me, permissions { publish { deny: ["${deny}"] } } }] } }`;
  const account = await startAccount(users("unused"));
  const first = await account.launch("registry");
  await first.ready();
  expect(await first.doctor()).toMatchObject({ ok: true });
  await first.program.stop();
  await account.reload(users("fleetcall-process.stops"));

  const spy = await connectToNats({ servers: account.node.url, user: "spy", pass: "spy" });
  try {
    const lastSequences = async () =>
      (await spy.request("$JS.API.STREAM.LIST")).json<{ streams }>().streams.map(({ state }) => state.last_seq);
    const before = await lastSequences();
    const heard = [];
    spy.subscribe(">", { callback: (_, { subject }) => void heard.push(subject) });
    await spy.flush();
    await (await account.launch("dispatcher")).names("fleetcall-process.stops");
    await spy.flush();
    expect(heard.filter((subject) => !subject.startsWith("_INBOX."))).toEqual([]);
    expect(await lastSequences()).toEqual(before);
  } finally {
    await spy.close();
  }
});
