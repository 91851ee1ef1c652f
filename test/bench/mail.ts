import { jetstream, jetstreamManager } from "@nats-io/jetstream";
import { connect as connectToNats } from "@nats-io/transport-node";
import { startStdioHost } from "../support/mcp.ts";
import { startNats } from "../support/nats.ts";
import { measureEmptyCall } from "./baselines.ts";
import { expectCount, quantile, type Samples, times } from "./samples.ts";
import { withSystem } from "./system.ts";
import type { Plan } from "./workload.ts";

export const SENDERS = 20;
const TEXT = "The tests pass on my branch. Could you review the migration?";

function burst({ calls }: Plan, send: () => Promise<unknown>): Promise<unknown> {
  const sender = async () => {
    for (let sent = 0; sent < calls / SENDERS; sent++) await send();
  };
  return Promise.all(Array.from({ length: SENDERS }, sender));
}

/** Bare JetStream, which syncs each write to disk as `fleetcall up` does. */
async function measureWrites(plan: Plan): Promise<Samples> {
  const server = await startNats({ config: 'jetstream { sync_interval: "always" }' });
  const nats = await connectToNats({ servers: server.urls, noAsyncTraces: true });
  try {
    await (await jetstreamManager(nats)).streams.add({ name: "mail", subjects: ["mail"] });
    const client = jetstream(nats);
    const write = () => client.publish("mail", TEXT);
    return { write: await times(plan.calls, write), "write burst": await times(2, () => burst(plan, write)) };
  } finally {
    await nats.close();
    await server.stop();
  }
}

export async function measureMail(plan: Plan): Promise<Samples> {
  const [{ "empty call": empty }, writes] = [await measureEmptyCall(plan), await measureWrites(plan)];
  const ours = await withSystem(plan, async ({ fleet, home }) => {
    const host = await startStdioHost({ FLEETCALL_HOME: home }, ["--as", "reviewer"]);
    let onPush = () => {};
    host.client.fallbackNotificationHandler = async () => onPush();
    let sent: Promise<unknown>;
    const push = () =>
      new Promise<void>((resolve) => {
        onPush = resolve;
        sent = fleet.messages.send("reviewer", TEXT);
      });
    const pushes = await times(plan.calls, push);
    await Promise.all([sent, host.close()]);

    await fleet.access.createToken("archive", { role: "agent" });
    const bursts = await times(2, () => burst(plan, () => fleet.messages.send("archive", TEXT)));
    const { unread } = await fleet.messages.inbox({ inbox: "archive", limit: 0 });
    expectCount("messages", unread, 3 * SENDERS * Math.ceil(plan.calls / SENDERS));
    return { push: pushes, "mail burst": bursts };
  });
  return { ...ours, ...writes, "write and call": [quantile(writes.write, 0.5) + quantile(empty, 0.5)] };
}
