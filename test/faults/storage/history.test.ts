// NATS is wiped or rewound, or a backup is restored, and nobody is left silently behind.
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { describe, expect, test } from "@jest/globals";
import type { Fleet } from "fleetcall";
import { runCli } from "../../support/cli.ts";
import { backgroundCommands } from "../../support/commands.ts";
import { startFlakyProxy } from "../../support/flaky-proxy.ts";
import { codeOf, collect } from "../../support/tokens.ts";
import { until } from "../../support/until.ts";
import {
  copyNats,
  failureOf,
  restartServices,
  type System,
  useSystems,
  wipeNats,
  withJetStream,
  writable,
} from "./system.ts";

const startSystem = useSystems();
const start = backgroundCommands();

/** Each prepares a loss, and gives the function that brings it about. */
const LOSSES: Record<string, (system: System) => Promise<() => Promise<void>>> = {
  wiped: async (system) => () => wipeNats(system),
  rewound: copyNats,
  "rewound while the services were stopped": async (system) => {
    const rewind = await copyNats(system);
    return () => restartServices(system, "SIGTERM", rewind);
  },
  restored: async (system) => {
    const words = [join(system.folder, "backup"), "--nats-url", system.cluster.nats.urls[0]];
    expect(await runCli(["backup", ...words])).toMatchObject({ code: 0 });
    return () =>
      restartServices(system, "SIGTERM", async () => {
        await wipeNats(system);
        expect(await runCli(["restore", ...words])).toMatchObject({ code: 0 });
      });
  },
};

/** Each reads one log from a cursor, and gives the label and the cursor of each item. */
const READERS: Record<string, (fleet: Fleet, since: string | undefined) => AsyncIterable<[string, string]>> = {
  async *events(fleet, since) {
    for await (const { payload, cursor } of fleet.subscribe("event(note)", { since })) yield [payload["label"], cursor];
  },
  async *operations(fleet, since) {
    for await (const operation of fleet.followOperations({ since })) yield [operation.function, operation.cursor];
  },
  async *mail(fleet, since) {
    for await (const { text, cursor } of fleet.messages.followHistory({ since })) yield [text, cursor];
  },
  async *audit(fleet, since) {
    for await (const { llm_reasoning, cursor } of fleet.access.audit({ since, follow: true }))
      if (llm_reasoning) yield [llm_reasoning, cursor];
  },
};

async function readTo(label: string, items: AsyncIterable<[string, string]>) {
  const labels = [];
  for await (const [each, cursor] of items) if (labels.push(each) && each === label) return { labels, cursor };
  throw new Error(`The reader ended before ${label}.`);
}

async function startScribe(system: System) {
  const { fleet, urls } = system;
  const names = ["work", "kept", "lost", "new", "new1", "new2", "new3"];
  const functions = Object.fromEntries(names.map((name) => [name, { handler() {} }]));
  const definition = { id: "scribe", functions, events: { note: {} } };
  const device = await system.attach(definition, { url: urls });
  await system.as("reader", { role: "agent" });
  const [events, operations] = [fleet.subscribe("event(note)"), fleet.followOperations()];
  await Promise.all([events.ready, operations.ready]);
  const cursors = { events: events.cursor, operations: operations.cursor };
  await Promise.all([events.close(), operations.close()]);
  /** Puts one item with this label into each of the four logs. */
  const write = async (label: string) => {
    await writable(system);
    await until("it is attached", async () => (await fleet.invoke("function(work)").catch(() => {}))?.success);
    device.emit("note", { label });
    await fleet.broadcast(`function(${label})`, {}, { llmReasoning: label });
    await fleet.messages.send("reader", label);
  };
  return { write, cursors: cursors as Record<string, string> };
}

describe.each(Object.keys(LOSSES))("after the store was %s", (loss) => {
  test("a cursor into what was lost gives an error and a place to go on from, in every log", async () => {
    const system = await startSystem();
    const { fleet } = system;
    const { write, cursors } = await startScribe(system);
    const advance = async (label: string) => {
      await write(label);
      for (const [log, read] of Object.entries(READERS))
        cursors[log] = (await readTo(label, read(fleet, cursors[log]))).cursor;
    };
    await advance("kept");
    const lose = await LOSSES[loss](system);
    await advance("lost");
    await lose();
    // The new history grows past the old one, so that the cursors point at entries again.
    for (const label of ["new1", "new2", "new3"]) await write(label);

    for (const [log, read] of Object.entries(READERS)) {
      const error = await failureOf(readTo("new3", read(fleet, cursors[log])));
      expect({ log, error }).toMatchObject({
        log,
        error: { code: "not_found", message: expect.stringMatching(/lost/) },
      });
      const { labels } = await readTo("new3", read(fleet, error.details.cursor));
      expect({ log, labels }).toEqual({ log, labels: ["new1", "new2", "new3"] });
    }
  });
});

describe.each(["wiped", "rewound"])("when NATS is %s under running services", (loss) => {
  test("they keep the tokens, the revocations, the schedules and the retention", async () => {
    const system = await startSystem({ env: { FLEETCALL_KEEP_AUDIT: "3d" } });
    const { fleet } = system;
    const revoked = await system.as("revoked", { role: "viewer" });
    const lose = await LOSSES[loss](system);
    await writable(system);
    const kept = await system.as("kept", { role: "viewer" });
    await fleet.access.revokeToken("revoked");
    const { schedule_id } = await fleet.schedules.create("function(work)", {}, { everyMs: 3_600_000 });
    const before = await fleet.storage.usage();
    await lose();
    await writable(system);
    const holds = (name: string, count: number) =>
      withJetStream(
        system,
        async ({ streams }) => (await streams.info(`KV_fleetcall_${name}`)).state.messages === count,
      );
    await until("the tokens are written back", async () => (await holds("tokens", 2)) && holds("schedules", 1));
    await fleet.access.listTokens();
    await restartServices(system, "SIGKILL");

    expect([await codeOf(kept.client.access.whoami()), await codeOf(revoked.client.access.whoami())]).toEqual([
      "ok",
      "unauthenticated",
    ]);
    expect((await fleet.schedules.list()).schedules).toMatchObject([{ schedule_id }]);
    const after = await fleet.storage.usage();
    expect(after.installation_id).toBe(before.installation_id);
    expect(after.epoch).not.toBe(before.epoch);
    expect(after.streams.find(({ name }) => name === "audit").keep).toBe(3 * 86_400);
  });

  test("a call whose answer was lost is not started again by the client's retry", async () => {
    const system = await startSystem();
    const proxy = await startFlakyProxy(system.urls[0]);
    system.onStop(() => proxy.stop());
    let runs = 0;
    await system.attach({ id: "press", functions: { stamp: { handler: () => ++runs } } }, { url: system.urls });
    const lose = await LOSSES[loss](system);
    await writable(system);
    const client = system.connect(proxy.url);
    await client.discover("device(*)");
    proxy.deafen();
    const calling = failureOf(client.invoke("function(stamp)", {}, { idempotencyKey: "once" }));
    await until("it has run", () => runs === 1);
    await lose();
    await writable(system);
    proxy.cut();
    expect(await calling).toMatchObject({
      details: { sent: true },
      message: expect.stringContaining("not started again"),
    });
    expect(runs).toBe(1);
  });

  test("a relay logs the gap and goes on", async () => {
    const system = await startSystem();
    const { write } = await startScribe(system);
    const got: string[] = [];
    const hook = createServer(async (request, response) => {
      const { type, data } = (await json(request)) as { type: string; data };
      got.push(`${type} ${data.payload?.label ?? /\w+(?=\))/.exec(data.selector)}`);
      response.end();
    });
    await once(hook.listen(0, "127.0.0.1"), "listening");
    system.onStop(() => hook.close().closeAllConnections());
    const env = {
      ...{ FLEETCALL_URL: system.urls[0], FLEETCALL_TOKEN: system.cluster.token, FLEETCALL_HOME: system.folder },
      FLEETCALL_WEBHOOK_SECRET: `whsec_${Buffer.alloc(32).toString("base64")}`,
    };
    const url = `http://127.0.0.1:${(hook.address() as AddressInfo).port}`;
    const relay = await start(["relay", "webhook", url, "--events", "event(note)", "--operations"], { env });
    const forwarded = async (label: string) => {
      await write(label);
      await until(
        `${label} is forwarded`,
        () => got.includes(`device.event ${label}`) && got.includes(`operation.finished ${label}`),
      );
    };
    const lose = await LOSSES[loss](system);
    await forwarded("lost");
    await lose();
    await forwarded("new");
    await relay.printed("stderr", /no longer stored/);
  });
});

test("a rollout's caller that went on without storage is told when the rollout is lost", async () => {
  const system = await startSystem();
  const functions = { hang: { handler: () => new Promise(() => {}) } };
  for (const id of ["first", "second"]) await system.attach({ id, functions }, { url: system.urls });
  const pending: number[] = [];
  const onProgress = ({ counts }) => pending.push(counts.pending);
  const options = { maxConcurrency: 1, timeoutMs: 3000, onProgress, signal: AbortSignal.timeout(30_000) };
  const ending = system.fleet.invokeMany("function(hang)", {}, options).catch((error) => error);
  await until("it has started", () => pending.length > 0);
  // The log can be read but not written, so the first target's time-out cannot be stored.
  await withJetStream(system, async ({ streams }) => {
    const { state } = await streams.info("fleetcall_operation");
    await streams.update("fleetcall_operation", { max_msgs: state.messages });
  });
  await until("the first target has timed out", () => pending.includes(1));
  await wipeNats(system);
  expect(await ending).toMatchObject({ code: "connection_error", details: { sent: true } });
});

test("a queued call that ran in the history that was lost is not sent again", async () => {
  const system = await startSystem();
  const { fleet, urls } = system;
  let runs = 0;
  const attach = () => system.attach({ id: "press", functions: { stamp: { handler: () => ++runs } } }, { url: urls });
  await (await attach()).stop();
  const { correlation_id } = await fleet.broadcast("function(stamp)", {}, { queueForMs: 600_000 });
  const rewind = await copyNats(system);
  await writable(system);
  const device = await attach();
  expect((await fleet.awaitReplies(correlation_id)).counts).toEqual({ succeeded: 1 });
  await device.stop();
  await rewind();
  await writable(system);
  await attach();
  expect([(await fleet.awaitReplies(correlation_id)).counts, runs]).toEqual([{ unknown: 1 }, 1]);
});

test("a cursor from before a restore reads on if nothing after it was lost", async () => {
  const system = await startSystem();
  const { write, cursors } = await startScribe(system);
  await write("kept");
  await readTo("kept", READERS.events(system.fleet, cursors.events));
  await (
    await LOSSES.restored(system)
  )();
  await write("new");
  const events = await collect(READERS.events(system.fleet, cursors.events), 2);
  expect(events.map(([label]) => label)).toEqual(["kept", "new"]);
});
