import { expect } from "@jest/globals";
import { event, rpc } from "fleetcall/edge";
import { collect } from "../support/tokens.ts";
import { until } from "../support/until.ts";
import type { Plane } from "./own-nats.ts";

/** No stretch of it is like another, so that parts in the wrong order show. */
export const textOf = (chars: number): string =>
  Array.from({ length: Math.ceil(chars / 8) }, (_, at) => at.toString(36).padStart(8, " "))
    .join("")
    .slice(0, chars);

export const namesMaxPayload = { code: "limit_exceeded", message: expect.stringContaining("max_payload") };

/** With a limit of 64 KB on the way: what is cut into parts arrives whole, and a record is stored or refused. */
export async function doLargeWork({ clients, device }: Plane) {
  const text = textOf(300_000);
  const functions = {
    echo: rpc({ handler: (params) => params }),
    tell: rpc({
      async *handler() {
        yield text;
      },
    }),
  };
  for (const [at, caller] of clients.entries()) {
    const id = `large-${at}`;
    const large = await device({ id, functions, events: { frame: event() } }, 1 - at);
    const echo = `device(${id}).function(echo)`;
    expect((await caller.invoke(echo, { text })).result?.text === text).toBe(true);
    const { correlation_id } = await caller.broadcast(echo, { text });
    for (const reader of clients)
      expect((await reader.awaitReplies(correlation_id)).replies[0]?.result.text === text).toBe(true);
    expect((await collect(caller.stream(`device(${id}).function(tell)`), 1))[0] === text).toBe(true);

    const frames = caller.subscribe(`device(${id}).event(frame)`);
    await frames.ready;
    large.emit("frame", { text });
    expect((await collect(frames, 1))[0].payload.text === text).toBe(true);

    await caller.access.createToken(`reader-${at}`, { role: "agent" });
    await caller.messages.send(`reader-${at}`, text);
    expect((await caller.messages.inbox({ inbox: `reader-${at}` })).messages[0]?.text === text).toBe(true);

    await caller.state.set("fits", text.slice(0, 40_000));
    expect((await caller.state.get("fits")).value).toHaveLength(40_000);
    await expect(caller.state.set("too-large", text)).rejects.toMatchObject(namesMaxPayload);
    await expect(caller.schedules.create(echo, { text }, { everyMs: 100 })).rejects.toMatchObject(namesMaxPayload);
    const fitting = await caller.schedules.create(echo, { text: text.slice(0, 30_000) }, { everyMs: 100, count: 1 });
    await until("the schedule has run", async () => (await caller.schedules.get(fitting.schedule_id)).runs === 1);

    const identity = { notes: text.slice(0, 70_000) };
    await expect(device({ id: "wordy", identity, functions }, at)).rejects.toMatchObject(namesMaxPayload);
  }
}
