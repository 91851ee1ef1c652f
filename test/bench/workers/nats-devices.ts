// The least that a device on bare NATS can be, each on a connection of its own.
import { connect, type Msg, type NatsConnection, type NodeConnectionOptions } from "@nats-io/transport-node";
import { serve } from "../worker.ts";
import { emitInRounds } from "../workload.ts";

/** As many as the edge agent lets attach together. */
const AT_ONCE = 128;
const devices: { id: string; nats: NatsConnection }[] = [];

export const served = serve({
  async attach(ids: string[], options: NodeConnectionOptions) {
    const attachSome = async () => {
      for (let id; (id = ids.pop());) {
        const nats = await connect(options);
        const device_id = id;
        const callback = (_error: unknown, call: Msg) => {
          call.json();
          call.respond(JSON.stringify({ device_id, result: { ok: true } }));
        };
        for (const subject of ["call.all", `call.${id}`]) nats.subscribe(subject, { callback });
        await nats.flush();
        devices.push({ id, nats });
      }
    };
    await Promise.all(Array.from({ length: AT_ONCE }, attachSome));
  },
  emit: (rounds: number) =>
    emitInRounds(devices, rounds, ({ id, nats }, payload) => nats.publish(`event.${id}`, JSON.stringify(payload))),
});
export type NatsDevices = typeof served;
