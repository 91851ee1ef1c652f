// What a fleet is for, done over whatever network the caller has set up.
import { expect } from "@jest/globals";
import { connect, type ConnectOptions } from "fleetcall";
import { startDevice } from "fleetcall/edge";

let serial = 0;

/** Runs a device and a client with these options, and checks that the device never loses its stream. */
export async function runMainJob(connection: ConnectOptions, { resultBytes = 2_000_000, paramsBytes = 400_000 } = {}) {
  const id = `robot-${++serial}`;
  const [runs, states] = [[] as string[], [] as string[]];
  const functions = {
    estop: { handler: () => runs.push("estop") },
    load: { handler: ({ map }) => map.length },
    snap: { handler: () => "é".repeat(resultBytes / 2) },
    count: {
      async *handler() {
        yield* [1, 2, 3];
      },
    },
  };
  const device = await startDevice(
    { id, status: { battery: 80 }, functions, events: { bump: {} } },
    {
      ...connection,
      onConnection: (status) => states.push(status.state === "offline" ? status.error.message : status.state),
    },
  );
  const fleet = connect(connection);
  const call = (name: string) => `device(${id}).function(${name})`;
  try {
    expect((await fleet.discover(`device(${id})`, { where: "status.battery > 30" })).matched).toBe(1);
    expect((await fleet.invokeMany(call("estop"))).counts).toEqual({ succeeded: 1 });
    const { correlation_id } = await fleet.broadcast(
      call("estop"),
      {},
      { where: "status.battery > 30", fireInMs: 200, onLate: "fire" },
    );
    expect((await fleet.awaitReplies(correlation_id)).counts).toEqual({ succeeded: 1 });
    expect(await fleet.invoke(call("load"), { map: "m".repeat(paramsBytes) })).toMatchObject({ result: paramsBytes });
    expect((await fleet.invoke(call("snap"))).result === "é".repeat(resultBytes / 2)).toBe(true);
    await expect(fleet.invoke(call("missing"))).rejects.toMatchObject({ code: "no_match" });

    // The first burst finds out whether calls can share a stream here, and the later ones then do.
    const lengths = Array.from({ length: 12 }, (_, length) => length);
    for (let bursts = 0; bursts < 4; bursts++) {
      const loads = await Promise.all(lengths.map((length) => fleet.invoke(call("load"), { map: "m".repeat(length) })));
      expect(loads.map(({ result }) => result)).toEqual(lengths);
    }

    const chunks = [];
    for await (const chunk of fleet.stream(call("count"))) chunks.push(chunk);
    expect(chunks).toEqual([1, 2, 3]);

    // One small event, on a stream that stays open, shows that no proxy holds answers back.
    const bumps = fleet.subscribe(`device(${id}).event(bump)`);
    await bumps.ready;
    device.emit("bump", { side: "left" });
    expect((await bumps[Symbol.asyncIterator]().next()).value.payload).toEqual({ side: "left" });

    expect(runs).toEqual(["estop", "estop"]);
    expect(states).toEqual(["online"]);
  } finally {
    await fleet.close();
    await device.stop();
  }
}
