import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, expect, test } from "@jest/globals";
import { startStdioHost } from "../support/mcp.ts";
import { persistently } from "./errors.ts";
import { Faults } from "./faults.ts";
import { connect } from "./product.ts";
import { startWorld, type World } from "./world.ts";

const [SENDERS, EACH, INBOXES] = [20, 500, 4];
const FAULTS = Number(process.env.FAULTS || 16);
const SEED = process.env.SEED || "1";

let world: World;
const cleanups: (() => unknown)[] = [];
afterAll(async () => {
  await Promise.all(cleanups.map((cleanup) => cleanup()));
  await world?.stop();
});

test(
  `${SENDERS * EACH} messages from ${SENDERS} senders are neither lost, doubled nor reordered by ${FAULTS} faults`,
  async () => {
    world = await startWorld({ natsNodes: 3, dispatchers: 2, registries: 2, processes: 1, devicesEach: 1 });
    const { urls } = world;
    const clientOf = (token: string, order = urls) => {
      const client = connect({ url: order, token });
      cleanups.push(() => client.close());
      return client;
    };
    const { access } = clientOf(world.cluster.token);
    const tokens = (stem: string, length: number) =>
      Promise.all(
        Array.from({ length }, async (_, at) => (await access.createToken(`${stem}-${at}`, { role: "agent" })).token),
      );
    const readers = (await tokens("reader", INBOXES)).map((token) => clientOf(token));
    const senders = await tokens("sender", SENDERS);

    let faulting = true;
    const faults = new Faults(world, `${SEED}/mail`).inject(FAULTS).finally(() => (faulting = false));
    const sending = senders.map(async (token, sender) => {
      const to = `reader-${sender % INBOXES}`;
      // One sender is a real MCP host.
      const host =
        sender === 0 &&
        (await startStdioHost({ FLEETCALL_URL: urls.join(), FLEETCALL_TOKEN: token }, ["--as", "sender-0"]));
      if (host) cleanups.push(() => host.close());
      const { messages } = clientOf(token, sender % 2 ? urls.toReversed() : urls);
      for (let serial = 0; serial < EACH; serial++) {
        const text = String(serial);
        await persistently(async () => {
          if (!host) return messages.send(to, text, { idempotencyKey: text });
          const { error } = (await host.call("send_message", { to, text, idempotency_key: text })).answer;
          if (error) throw error;
        });
        // Spreads the messages over the faults.
        if (faulting) await sleep(40);
      }
    });

    const got: Record<string, number[]> = {};
    const reading = readers.map(async ({ messages }) => {
      for (let count = 0; count < (SENDERS * EACH) / INBOXES;) {
        const page = await persistently(() => messages.inbox({ limit: 200, waitMs: 5000 }));
        for (const { from, text } of page.messages) (got[from] ??= []).push(Number(text));
        await persistently(() => messages.acknowledge(page.messages.map(({ message_id }) => message_id)));
        count += page.messages.length;
      }
    });
    await Promise.all([faults, ...sending, ...reading]);

    const inOrder = Array.from({ length: EACH }, (_, serial) => serial);
    expect(got).toEqual(Object.fromEntries(senders.map((_, sender) => [`sender-${sender}`, inOrder])));
    for (const { messages } of readers) expect((await persistently(() => messages.inbox())).unread).toBe(0);
  },
  240_000 + FAULTS * 10_000,
);
