import { expect } from "@jest/globals";
import { event, rpc } from "fleetcall/edge";
import { collect } from "../support/tokens.ts";
import type { Plane } from "./own-nats.ts";

/** Uses each part of the product once. The device and the caller are on different dispatchers, so all of it crosses NATS. */
export async function doEverydayWork({ clients: [near, far], client, device }: Plane) {
  const functions = { echo: rpc({ handler: (params) => params }), estop: rpc({ handler: () => "halted" }) };
  const pump = await device({ id: "pump", functions, events: { tick: event() } });
  const echo = "device(pump).function(echo)";
  expect(await near.invoke(echo, { n: 1 })).toMatchObject({ success: true, result: { n: 1 } });

  const { correlation_id } = await near.broadcast(echo, { n: 2 });
  for (const reader of [near, far])
    expect(await reader.awaitReplies(correlation_id)).toMatchObject({ done: true, replies: [{ result: { n: 2 } }] });

  const ticks = near.subscribe("event(tick)");
  await ticks.ready;
  await pump.emit("tick", { n: 3 });
  expect(await collect(ticks, 1)).toMatchObject([{ device_id: "pump", payload: { n: 3 } }]);

  const agent = client(1, (await near.access.createToken("ann", { role: "agent" })).token);
  await near.messages.send("ann", "hello");
  expect((await agent.messages.inbox()).messages).toMatchObject([{ text: "hello" }]);

  await near.state.set("shift", "night");
  expect(await agent.state.get("shift")).toMatchObject({ value: "night" });

  await near.label("device(pump)", { zone: "east" });
  const stop = await near.estop("device(zone:east)");
  expect(stop).toMatchObject({ confirmed: true, succeeded: 1 });
  expect(stop).not.toHaveProperty("stored", false);
  expect(await far.invoke(echo)).toMatchObject({ success: false, error: { code: "stopped" } });
  await far.guards.release(stop.guard_id);
  expect(await near.invoke(echo)).toMatchObject({ success: true });
  return { correlation_id };
}
