import { jetstreamManager } from "@nats-io/jetstream";
import { connect as connectToNats } from "@nats-io/transport-node";
import { expect, test } from "@jest/globals";
import { useFleet } from "../support/fleet.ts";
import { collect } from "../support/tokens.ts";

const texts = ({ messages }) => messages.map(({ text }) => text);
const fleet = useFleet();

test("5,000 inboxes need no consumer, and are read again after a restart", async () => {
  const { access, messages } = fleet.clients[0];
  const names = Array.from({ length: 5000 }, (_, serial) => `unit-${serial}`);
  const inBatches = async (work) => {
    for (let at = 0; at < names.length; at += 100) await Promise.all(names.slice(at, at + 100).map(work));
  };
  await inBatches((name) => access.createToken(name, { role: "agent" }));
  const { message_id } = await messages.send(names, "to all");
  const streams = names.slice(0, 200).map((inbox) => messages.follow({ inbox }));
  await Promise.all(streams.map(({ ready }) => ready));
  await inBatches((name) => messages.send(name, `to ${name}`));

  const nats = await connectToNats({ servers: fleet.cluster.nats.urls });
  const { consumers } = await (await jetstreamManager(nats)).getAccountInfo();
  await nats.close();
  expect(consumers).toBe(0);
  expect((await Promise.all(streams.map((stream) => collect(stream, 2))))[199][1].text).toBe("to unit-199");

  await fleet.cluster.registries[0].kill("SIGTERM");
  await fleet.cluster.registries[0].start();
  await inBatches(async (inbox) =>
    expect(texts(await messages.inbox({ inbox, ack: true }))).toEqual(["to all", `to ${inbox}`]),
  );
  expect((await messages.receipts(message_id)).counts).toEqual({ read: 5000 });
}, 180_000);
