import { randomBytes } from "node:crypto";
import type { Fleet, FleetEvent } from "../../../client/index.ts";
import { Backoff } from "../../../core/backoff.ts";
import { systemClock } from "../../../core/clock.ts";
import { isJsonObject, stringifyJson } from "../../../core/json.ts";
import { type TheirBus, timestamp } from "./bus.ts";
import { type Offered, OURS, undotted } from "./offered.ts";

async function publish(bus: TheirBus, offered: Offered, { device_id, event, payload, ts }: FleetEvent): Promise<void> {
  const [id, method] = [undotted(device_id), undotted(event)];
  if (offered.ourId(id) === undefined) await offered.refresh();
  // It must not pass for an event of another device that has this id on their bus.
  if (offered.isTaken(id, device_id)) return;
  const params = {
    event_id: randomBytes(4).toString("hex"),
    ts: timestamp(ts * 1000),
    ...(isJsonObject(payload) ? payload : { value: payload }),
  };
  bus.publish(`${id}.event.${method}`, stringifyJson({ jsonrpc: "2.0", method, params }));
}

/** Puts the events of our devices on their bus, until `signal` aborts. Resolves once it has begun to. */
export function relayEvents(bus: TheirBus, fleet: Fleet, offered: Offered, signal: AbortSignal): Promise<void> {
  const relay = async (onReady: () => void): Promise<void> => {
    for (const backoff = new Backoff(systemClock); !signal.aborted; await backoff.wait(signal)) {
      try {
        const events = fleet.subscribe(`${OURS}.event(*)`, { signal });
        await events.ready.finally(onReady);
        for await (const event of events)
          await publish(bus, offered, event).catch((error: unknown) => bus.note(event.device_id, error));
      } catch (error) {
        if (!signal.aborted) bus.note("our events", error);
      }
    }
  };
  return new Promise((resolve) => void relay(resolve));
}
