import { expect, test } from "@jest/globals";
import { event } from "fleetcall/edge";
import { useFleet } from "../support/fleet.ts";

const fleet = useFleet({ dispatchers: 2 });

const sensor = (id: string, location: string) => ({
  id,
  labels: { location },
  events: { reading: event({ labels: { modality: "thermal" } }), knock: event() },
});

async function take(events, count: number) {
  const taken = [];
  for await (const each of events) if (taken.push(each) === count) break;
  return taken;
}

test("a subscription follows devices that join later, by their labels, across dispatchers", async () => {
  const events = fleet.clients[0].subscribe("device(location:lab-A/*).event(modality:thermal)", {
    where: "celsius > 20",
  });
  await events.ready;
  const outside = await fleet.device(sensor("outside", "lab-B/1"), 1);
  const inside = await fleet.device(sensor("inside", "lab-A/1"), 1);
  outside.emit("reading", { celsius: 30 });
  await outside.stop();
  inside.emit("knock", { celsius: 30 });
  inside.emit("reading", { celsius: 10 });
  inside.emit("reading", { celsius: 21.5 });
  expect(await take(events, 1)).toMatchObject([{ device_id: "inside", event: "reading", payload: { celsius: 21.5 } }]);
});

test("coming and going are events that match only by name, even for a device that is then forgotten", async () => {
  const named = fleet.clients[1].subscribe("device(location:porch).event([device_online,device_offline])");
  const any = fleet.clients[1].subscribe("device(location:porch).event(*)");
  await Promise.all([named.ready, any.ready]);
  const visitor = await fleet.device({ ...sensor("visitor", "porch"), ephemeral: true });
  visitor.emit("knock");
  await visitor.stop();
  expect((await take(named, 2)).map((each) => each.event)).toEqual(["device_online", "device_offline"]);
  expect(await take(any, 1)).toMatchObject([{ event: "knock" }]);
  await expect(fleet.clients[1].getDeviceStatus("visitor")).rejects.toMatchObject({ code: "not_found" });
});

test("events keep their order, and are read again from any cursor or from a time", async () => {
  const since = new Date();
  const selector = "device(counter).event(reading)";
  const live = fleet.clients[0].subscribe(selector);
  await live.ready;
  const counter = await fleet.device(sensor("counter", "hall"));
  const numbers = Array.from({ length: 600 }, (_, at) => at);
  for (const number of numbers) counter.emit("reading", { number });
  const numbersOf = (events) => events.map(({ payload }) => payload.number);

  const heard = await take(live, 600);
  expect(numbersOf(heard)).toEqual(numbers);
  expect(numbersOf(await take(fleet.clients[1].subscribe(selector, { since: heard[249].cursor }), 350))).toEqual(
    numbers.slice(250),
  );
  expect(numbersOf(await take(fleet.clients[1].subscribe(selector, { since }), 600))).toEqual(numbers);
});

test.each([
  ["function(reading)", {}, "invalid_subscribe_scope"],
  ["event(*)", { since: "yesterday" }, "invalid_argument"],
  ["event(*)", { since: "ev-1-0-1000" }, "not_found"],
  ["event(*)", { where: "1 +" }, "invalid_predicate"],
])("subscribing to %s with %j is %s", async (selector, options, code) => {
  await expect((async () => fleet.clients[0].subscribe(selector, options).ready)()).rejects.toMatchObject({ code });
});
