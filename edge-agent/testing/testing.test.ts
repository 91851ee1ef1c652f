import { expect, test } from "@jest/globals";
import { defineDevice, event, rpc } from "fleetcall/edge";
import { testDevice } from "fleetcall/testing";
import { z } from "zod";

test("a definition is called, ticked and told of events with no server", async () => {
  const status = { celsius: 20 };
  const sirens = [];
  const heater = defineDevice({
    id: "heater",
    status,
    events: { reading: event() },
    functions: {
      set: rpc({
        params: z.object({ celsius: z.number() }),
        handler: ({ celsius }, { caller }) => ((status.celsius = celsius), caller.name),
      }),
      ramp: rpc({
        async *handler() {
          yield* [21, 22];
        },
      }),
      dump: rpc({ handler: () => "x".repeat(200_000) }),
    },
    periodic: { sample: { everyMs: 1, run: (device) => device.emit("reading", status) } },
    on: { "event(fire)": ({ device_id }, device) => device.fleet.invoke(`device(${device_id}).function(siren)`) },
  });
  const tested = await testDevice(heater, { fleet: { invoke: async (selector) => sirens.push(selector) } });

  expect(await tested.invoke("set", { celsius: 25 }, { caller: { name: "ops" } })).toEqual({
    success: true,
    device_id: "heater",
    function: "set",
    result: "ops",
  });
  expect(await tested.invoke("set", { celsius: "hot" })).toMatchObject({ outcome: "rejected" });
  expect(await tested.invoke("set", { celsius: 1 }, { where: "celsius < 0" })).toMatchObject({ outcome: "declined" });
  expect(tested.status).toEqual({ celsius: 25 });
  const chunks = [];
  expect((await tested.invoke("ramp", {}, { onChunk: (chunk) => chunks.push(chunk) })).result).toBe(22);
  expect(chunks).toEqual([21, 22]);
  expect((await tested.invoke("dump")).result).toHaveLength(200_000);
  await tested.runPeriodic("sample");
  expect(tested.events).toEqual([{ event: "reading", payload: { celsius: 25 } }]);
  await tested.hear("event(fire)", { device_id: "hall" });
  expect(sirens).toEqual(["device(hall).function(siren)"]);
  await tested.stop();
  await expect(tested.invoke("ramp")).rejects.toThrow("has stopped");
});
