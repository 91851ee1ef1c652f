import { startStdioHost } from "../support/mcp.ts";
import { withBareJetStream, withEmptyCall } from "./baselines.ts";
import { expectCount, median, type Samples } from "./samples.ts";
import { type System, withSystem } from "./system.ts";
import { blockOf, inBlocks, inTurns, timing } from "./turns.ts";
import { fewRounds, type Plan } from "./workload.ts";

export const SENDERS = 20;
const TEXT = "The tests pass on my branch. Could you review the migration?";

type Call = () => Promise<unknown>;

async function measurePushes({ fleet, home }: System, plan: Plan, write: Call, emptyCall: Call): Promise<Samples> {
  const host = await startStdioHost({ FLEETCALL_HOME: home }, ["--as", "reviewer"]);
  let onPush = () => {};
  host.client.fallbackNotificationHandler = async () => onPush();
  let sent: Promise<unknown>;
  const push = () =>
    new Promise<void>((resolve) => {
      onPush = resolve;
      sent = fleet.messages.send("reviewer", TEXT);
    });
  const sides = { push: blockOf(push), write: blockOf(write), "empty call beside push": blockOf(emptyCall) };
  const samples = await inBlocks(plan.calls / 2, sides);
  await Promise.all([sent, host.close()]);
  return { ...samples, "write and call": [median(samples.write) + median(samples["empty call beside push"])] };
}

async function measureBursts({ fleet }: System, plan: Plan, write: Call): Promise<Samples> {
  const each = Math.ceil(plan.calls / SENDERS);
  const burst = (send: Call) => {
    const sender = async () => {
      for (let sent = 0; sent < each; sent++) await send();
    };
    return Promise.all(Array.from({ length: SENDERS }, sender));
  };
  // One inbox cannot hold all the bursts.
  const inboxes = Array.from({ length: 1 + fewRounds(plan) }, (_, at) => `archive-${at}`);
  for (const inbox of inboxes) await fleet.access.createToken(inbox, { role: "agent" });
  const unused = [...inboxes];
  const fillInbox = (inbox = unused.pop()!) => burst(() => fleet.messages.send(inbox, TEXT));
  const sides = { "mail burst": timing(fillInbox), "write burst": timing(() => burst(write)) };
  const samples = await inTurns(fewRounds(plan), sides, 1);
  for (const inbox of inboxes) {
    expectCount("messages", (await fleet.messages.inbox({ inbox, limit: 0 })).unread, SENDERS * each);
  }
  return samples;
}

export function measureMail(plan: Plan): Promise<Samples> {
  return withSystem(plan, (system) =>
    withBareJetStream(async (write) => ({
      ...(await withEmptyCall((emptyCall) => measurePushes(system, plan, () => write(TEXT), emptyCall))),
      ...(await measureBursts(system, plan, () => write(TEXT))),
    })),
  );
}
