import { createClient } from "@connectrpc/connect";
import { createConnectTransport } from "@connectrpc/connect-node";
import { connect, createInbox, type NatsConnection } from "@nats-io/transport-node";
import { RegistryService } from "../../proto/gen/fleetcall/v1/registry_pb.ts";
import { startNats } from "../support/nats.ts";
import { type Samples, timed, times } from "./samples.ts";
import { startWorker } from "./worker.ts";
import type { EmptyServer } from "./workers/empty-server.ts";
import type { NatsDevices } from "./workers/nats-devices.ts";
import { deviceIds, type Plan } from "./workload.ts";

const CALL = JSON.stringify({ function: "ping", params: {} });

/** Resolves once `count` messages have come and been parsed. */
function receive(nats: NatsConnection, subject: string, count: number): Promise<unknown[]> {
  const bodies: unknown[] = [];
  return new Promise((resolve) => {
    nats.subscribe(subject, {
      max: count,
      callback: (_, message) => bodies.push(message.json()) === count && resolve(bodies),
    });
  });
}

/** Bare NATS, which checks no token and stores nothing. */
export async function measureNats(size: "small" | "large", plan: Plan): Promise<Samples> {
  const server = await startNats();
  const devices = await startWorker<NatsDevices>("nats-devices");
  const nats = await connect({ servers: server.urls, noAsyncTraces: true });
  const scatter = () => {
    const reply = createInbox();
    const gathered = receive(nats, reply, plan[size]);
    nats.publish("call.all", CALL, { reply });
    return gathered;
  };
  const publish = async () => {
    const received = receive(nats, "event.*", plan.small * plan.events);
    await nats.flush();
    await Promise.all([devices.call("emit", plan.events), received]);
  };
  try {
    const attach = await timed(() => devices.call("attach", deviceIds(plan[size]), server.urls[0]));
    return {
      [`nats ${size} attach`]: [attach],
      [`nats ${size} scatter`]: await times(plan.rounds, scatter),
      ...(size === "small" && {
        "nats request": await times(plan.calls, () => nats.request("call.unit-1", CALL)),
        "nats events": await times(Math.ceil(plan.rounds / 3), publish),
      }),
    };
  } finally {
    await Promise.all([nats.close(), devices.stop()]);
    await server.stop();
  }
}

/** An empty call from a stock Connect client to a stock Connect server, over HTTP/2. */
export async function measureEmptyCall({ calls }: Plan): Promise<Samples> {
  const server = await startWorker<EmptyServer>("empty-server");
  try {
    const transport = createConnectTransport({ baseUrl: await server.call("listen"), httpVersion: "2" });
    const client = createClient(RegistryService, transport);
    return { "empty call": await times(calls, () => client.forgetDevice({})) };
  } finally {
    await server.stop();
  }
}
