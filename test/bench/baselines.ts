// What fleetcall is compared with. Each runs for as long as `work` takes.
import { createClient } from "@connectrpc/connect";
import { createConnectTransport } from "@connectrpc/connect-node";
import { jetstream, jetstreamManager } from "@nats-io/jetstream";
import { connect, createInbox, type NatsConnection } from "@nats-io/transport-node";
import { RegistryService } from "../../proto/gen/fleetcall/v1/registry_pb.ts";
import { startNats } from "../support/nats.ts";
import { timed } from "./samples.ts";
import { startWorker } from "./worker.ts";
import type { EmptyServer } from "./workers/empty-server.ts";
import type { NatsDevices } from "./workers/nats-devices.ts";
import { type Certificate, deviceId, deviceIds } from "./workload.ts";

export const CALL = JSON.stringify({ function: "ping", params: {} });
const PATIENCE_MS = 60_000;

export interface BareNats {
  attachMs: number;
  broadcast(): Promise<unknown>;
  /** Calls the device with this number, counting round the fleet. */
  request(serial: number): Promise<unknown>;
  /** Has each device emit so many events, and receives them. */
  deliverEvents(each: number): Promise<unknown>;
}

/** Resolves once `count` messages have come and been parsed. */
function receive(nats: NatsConnection, subject: string, count: number): Promise<unknown[]> {
  const bodies: unknown[] = [];
  return new Promise((resolve, reject) => {
    const fail = () => reject(new Error(`Bare NATS delivered ${bodies.length} of ${count} messages.`));
    const timer = setTimeout(fail, PATIENCE_MS);
    nats.subscribe(subject, {
      max: count,
      callback(_, message) {
        if (bodies.push(message.json()) < count) return;
        clearTimeout(timer);
        resolve(bodies);
      },
    });
  });
}

/** A fleet on bare NATS, which checks no token and stores nothing. */
export async function withBareNats<Value>(
  size: number,
  work: (bare: BareNats) => Promise<Value>,
  tls?: Certificate,
): Promise<Value> {
  const config = tls && `tls { cert_file: "${tls.certFile}", key_file: "${tls.keyFile}", timeout: 60 }`;
  const server = await startNats({ config });
  const options = { servers: server.urls, noAsyncTraces: true, ...(tls && { tls: { ca: tls.ca } }) };
  const devices = await startWorker<NatsDevices>("nats-devices");
  let nats: NatsConnection;
  try {
    nats = await connect(options);
    return await work({
      attachMs: await timed(() => devices.call("attach", deviceIds(size), options)),
      broadcast() {
        const reply = createInbox();
        const gathered = receive(nats, reply, size);
        nats.publish("call.all", CALL, { reply });
        return gathered;
      },
      request: async (serial) =>
        (await nats.request(`call.${deviceId(serial % size)}`, CALL, { timeout: PATIENCE_MS })).json(),
      async deliverEvents(each) {
        const received = receive(nats, "event.*", size * each);
        await nats.flush();
        await Promise.all([devices.call("emit", each), received]);
      },
    });
  } finally {
    await Promise.all([nats?.close(), devices.stop()]);
    await server.stop();
  }
}

/** Bare JetStream, which syncs each write to disk as `fleetcall up` does. */
export async function withBareJetStream<Value>(
  work: (write: (text: string) => Promise<unknown>) => Promise<Value>,
): Promise<Value> {
  const server = await startNats({ config: 'jetstream { sync_interval: "always" }' });
  const nats = await connect({ servers: server.urls, noAsyncTraces: true });
  try {
    await (await jetstreamManager(nats)).streams.add({ name: "writes", subjects: ["writes"] });
    const client = jetstream(nats, { timeout: PATIENCE_MS });
    return await work((text) => client.publish("writes", text));
  } finally {
    await nats.close();
    await server.stop();
  }
}

/** An empty call from a stock Connect client to a stock Connect server, over HTTP/2. */
export async function withEmptyCall<Value>(work: (call: () => Promise<unknown>) => Promise<Value>): Promise<Value> {
  const server = await startWorker<EmptyServer>("empty-server");
  try {
    const transport = createConnectTransport({ baseUrl: await server.call("listen"), httpVersion: "2" });
    const client = createClient(RegistryService, transport);
    return await work(() => client.forgetDevice({}));
  } finally {
    await server.stop();
  }
}
