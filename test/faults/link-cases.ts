// Each kind of write, with what must hold after a link to NATS broke at it. The checker then reads each history too.
import { expect } from "@jest/globals";
import { jetstreamManager } from "@nats-io/jetstream";
import { connect as connectToNats } from "@nats-io/transport-node";
import { until } from "../support/until.ts";
import { addTicks, invoke, invokeMany, type Kind, readCall, schedule, start } from "./calls.ts";
import { ignoreNotFound, ignoreRefusal, persistently } from "./errors.ts";
import { makeItem, readItems } from "./items.ts";
import { FAR, NEAR, type Rig } from "./rig.ts";
import { WRITES } from "./subjects.ts";

type Case = (rig: Rig) => Promise<void>;

const ROLLOUT = { maxConcurrency: 1 };

async function all<Item>(items: AsyncIterable<Item>): Promise<Item[]> {
  const list = [];
  for await (const item of items) list.push(item);
  return list;
}

/** A stored call is listed once, and has one audit record. */
async function expectAccountedOnce({ near, far, call: { correlationId } }: Rig): Promise<void> {
  const listed = async () =>
    (await far.operations({ limit: 200 })).operations.filter((each) => each.correlation_id === correlationId).length;
  const audited = async () =>
    (await all(near.access.audit({ correlationId }))).filter(({ action, refused }) => action !== "cancel" && !refused)
      .length;
  await until("the operation is listed", () => persistently(listed));
  await until("the operation is in the audit log", () => persistently(audited));
  // A write that is made again comes before those of a later operation.
  const later = await persistently(() => near.broadcast("device(bystander).function(idle)"));
  const isLater = ({ correlation_id }) => correlation_id === later.correlation_id;
  await until("a later one is listed", async () => (await far.operations()).operations.some(isLater));
  await until("a later one is audited", async () => (await all(near.access.audit())).some(isLater));
  expect({ listed: await listed(), audited: await audited() }).toEqual({ listed: 1, audited: 1 });
}

/** If the call is known to be stored, all its targets end in this way. */
async function expectAll(rig: Rig, outcome = "succeeded"): Promise<void> {
  await rig.healed();
  if (!rig.call.correlationId) return;
  await readCall(rig.far, rig.call);
  expect(rig.call.final?.counts).toEqual({ [outcome]: rig.call.final?.candidates });
  await expectAccountedOnce(rig);
}

/** Breaks at the first such write of a call. The devices are on the dispatcher that the client falls back on. */
const whileCalling =
  (subject: string, make: Kind, alone = false): Case =>
  async (rig) => {
    await rig.attach(alone ? NEAR : FAR);
    rig.breakAt(subject, { of: NEAR });
    await rig.make("call", make, alone ? rig.near : rig.both);
    await expectAll(rig);
  };

/** The dispatcher stays away until another has had to finish whatever it stored. */
const rolloutLeftBehind: Case = async (rig) => {
  await rig.attach(FAR);
  const away = ({ subject }) =>
    calling.then(() => rig.far.awaitReplies(subject.split(".")[3], { timeoutMs: 30_000 }).catch(ignoreNotFound));
  rig.breakAt(WRITES.operation, { of: NEAR, away });
  const calling = rig.make("rollout by invoke_many", invokeMany(ROLLOUT));
  await calling;
  await rig.healed();
  if (rig.call.correlationId) await readCall(rig.far, rig.call);
};

/** Breaks at the first write of an operation, by one dispatcher, after a handler has started. */
const whileRunning =
  (of: number, make: Kind): Case =>
  async (rig) => {
    await rig.attach(FAR);
    rig.onRun = () => rig.breakAt(WRITES.operation, { of });
    await rig.make("call", make);
    await expectAll(rig);
  };

const queuedHandOver: Case = async (rig) => {
  await rig.attach(FAR, [0]);
  await rig.devices[0].stop();
  await until("it is offline", async () => !(await rig.near.getDeviceStatus(rig.deviceId(0))).online);
  expect(await rig.make("queued broadcast", start({ queueForMs: 60_000 }))).toBe(true);
  rig.breakAt(WRITES.operation, { of: NEAR });
  await rig.attach(FAR, [0]);
  await expectAll(rig);
};

const cancel: Case = async (rig) => {
  await rig.attach(FAR);
  expect(await rig.make("held broadcast", start({ fireInMs: 120_000 }))).toBe(true);
  rig.breakAt(WRITES.operation, { of: NEAR });
  await persistently(() => rig.near.cancel(rig.call.correlationId));
  await expectAll(rig, "cancelled");
  expect(await rig.far.getOperation(rig.call.correlationId)).toMatchObject({ cancelled: true });
};

const scheduled =
  (breakAt: "creation" | "claim" | "start"): Case =>
  async (rig) => {
    const { calls, executions } = rig.history;
    await rig.attach(FAR);
    if (breakAt === "creation") rig.breakAt(WRITES.schedules);
    const made = await rig.make("schedule", schedule());
    rig.breakAt(breakAt === "claim" ? WRITES.schedules : WRITES.operation);
    await rig.healed();
    const own = async () =>
      (await rig.far.schedules.list({ includeEnded: true })).schedules.filter(({ selector }) =>
        selector.includes(`${rig.name}-`),
      );
    await until(
      "it has run its course",
      async () => (await persistently(own)).every(({ state }) => state === "ended"),
      60_000,
    );
    addTicks(calls, executions);
    for (const tick of calls.slice(1)) await readCall(rig.far, tick);
    if (made) expect(await own()).toMatchObject([{ end_reason: "count" }]);
    if (made) expect(calls.length).toBeGreaterThan(1);
  };

const events: Case = async (rig) => {
  await rig.attach(NEAR, [0]);
  const [device] = rig.devices;
  const subscription = rig.far.subscribe(`device(${device.id}).event(tick)`);
  await subscription.ready;
  const numbers = [];
  const listening = (async () => {
    for await (const { payload } of subscription) numbers.push(payload["number"]);
  })();
  const emit = (...more: number[]) => more.forEach((number) => device.emit("tick", { number }));
  const hear = (number: number) =>
    Promise.race([listening, until(`${number} is heard`, () => numbers.includes(number))]);
  emit(1);
  await hear(1);
  rig.breakAt(WRITES.events, { of: NEAR });
  emit(2, 3);
  await rig.healed();
  emit(4);
  await hear(4);
  expect(numbers).toEqual([1, 2, 3, 4]);
};

const audit: Case = async (rig) => {
  await rig.attach(FAR);
  // Reading has every process store the records that it holds.
  await all(rig.near.access.audit({ limit: 1 }));
  rig.breakAt(WRITES.audit, { of: NEAR });
  await rig.make("broadcast", start());
  await expectAll(rig);
};

const deviceRecord: Case = async (rig) => {
  const subject = `${WRITES.devices}default.${Buffer.from(rig.deviceId(0)).toString("base64url")}`;
  rig.breakAt(subject);
  await rig.attach(NEAR, [0]);
  await rig.healed();
  // The services answer from memory, so only NATS can say whether the record is stored.
  const nats = await connectToNats({ servers: rig.plane.cluster.nats.urls });
  const { streams } = await jetstreamManager(nats);
  const record = () => streams.getMessage("KV_fleetcall_devices", { last_by_subj: subject });
  await until("the record is stored", record).finally(() => nats.close());
  const succeeds = async () =>
    (await rig.make("invoke", invoke(false), rig.far)) && rig.history.calls.at(-1).seen[0].outcome === "succeeded";
  await until("the device can be called through the other dispatcher", succeeds);
};

const item =
  (subject: string, kind: string): Case =>
  async (rig) => {
    const { items } = rig.history;
    rig.breakAt(subject);
    items.push(await makeItem(rig.both, kind, rig.name));
    await rig.healed();
    // A write that is made again comes before a later one.
    const madeAnother = async () => {
      items.push(await makeItem(rig.near, kind, `${rig.name}-${items.length}`));
      return items.at(-1).said === "made";
    };
    await until(`another ${kind} is made`, madeAnother);
    await readItems(rig.far, items);
  };

const revocation: Case = async (rig) => {
  const { access } = rig.near;
  await access.createToken(rig.name, { role: "agent" });
  rig.breakAt(WRITES.tokens);
  const error = await access.revokeToken(rig.name).then(
    () => undefined,
    (thrown) => ignoreRefusal(thrown) ?? thrown,
  );
  await rig.healed();
  await persistently(() => access.createToken(`${rig.name}-later`, { role: "agent" }));
  if (error?.details.sent) return;
  for (const fleet of [rig.near, rig.far]) {
    const { tokens } = await fleet.access.listTokens();
    expect({ error, stands: tokens.some(({ name }) => name === rig.name) }).toEqual({ error, stands: Boolean(error) });
  }
};

export const CASES: Record<string, Case> = {
  "the start of a broadcast": whileCalling(WRITES.operation, start()),
  "the start of a broadcast by the only dispatcher": whileCalling(WRITES.operation, start(), true),
  "the start of an invoke_many": whileCalling(WRITES.operation, invokeMany(), true),
  "the start of a keyed invoke": whileCalling(WRITES.operation, invoke(true)),
  "the start of a rollout": whileCalling(WRITES.operation, invokeMany(ROLLOUT)),
  "the start of a rollout that is left behind": rolloutLeftBehind,
  "the note of an unfinished rollout": whileCalling(WRITES.unfinished, invokeMany(ROLLOUT)),
  "the note for the list of operations": whileCalling(WRITES.started, start(), true),
  "a hand-over of a rollout": whileRunning(NEAR, start(ROLLOUT)),
  "a hand-over of a queue": queuedHandOver,
  outcomes: whileRunning(FAR, start()),
  "a cancellation": cancel,
  "a new schedule": scheduled("creation"),
  "the claim of a tick": scheduled("claim"),
  "the start of a tick": scheduled("start"),
  events,
  "audit records": audit,
  "a device's record": deviceRecord,
  "a message": item(WRITES.messages, "message"),
  "a key": item(WRITES.state, "key"),
  "a room": item(WRITES.rooms, "room"),
  "a new token": item(WRITES.tokens, "token"),
  "a revocation": revocation,
};
