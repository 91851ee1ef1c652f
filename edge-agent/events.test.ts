import { beforeEach, expect, test } from "@jest/globals";
import { z } from "zod";
import { FakePlane } from "../test/support/fake-links.ts";
import { event } from "./definition.ts";

let plane: FakePlane;
beforeEach(() => void (plane = new FakePlane()));

const events = {
  note: event(),
  reading: event({ payload: z.object({ celsius: z.number(), unit: z.string().default("C") }) }),
  door: event({ payload: { type: "object", properties: { at: { type: "string" }, open: { default: true } } } }),
};
const confirm = (emissions: number) => plane.link.deliver({ case: "confirmation", value: { emissions } });

test("emit checks the name, the payload and the size", async () => {
  plane.limits = { eventBytes: 100 };
  const device = await plane.start({ events });
  expect(() => device.emit("nope")).toThrow(/"nope" is not declared/);
  expect(() => device.emit("reading", { celsius: "hot" })).toThrow(/"celsius"/);
  expect(() => device.emit("door", { at: 3 })).toThrow(/"at": must be string/);
  expect(() => device.emit("note", [])).toThrow(/must be an object/);
  expect(() => device.emit("note", { text: "x".repeat(100) })).toThrow(/limit for an event payload/);
  device.emit("reading", { celsius: 21 });
  device.emit("door", Object.freeze({ at: new Date(0) }));
  expect(plane.link.sent("emission")).toMatchObject([
    { sequence: 1, payloadJson: '{"celsius":21,"unit":"C"}', emittedAtMs: plane.now() },
    { sequence: 2, payloadJson: '{"at":"1970-01-01T00:00:00.000Z","open":true}' },
  ]);
});

test("beforeEmit keeps, replaces or drops an event", async () => {
  const beforeEmit = (_name: string, { n }: Record<string, unknown>) =>
    [undefined, { n: 10 }, false as const][Number(n)];
  const device = await plane.start({ events, beforeEmit });
  for (const n of [0, 1, 2]) device.emit("note", { n });
  expect(plane.link.sent("emission").map(({ payloadJson }) => payloadJson)).toEqual(['{"n":0}', '{"n":10}']);
});

test("what is unconfirmed is sent again before what was buffered", async () => {
  const device = await plane.start({ events, connect: (self) => self.emit("note") });
  device.emit("note");
  confirm(1);
  plane.link.fail();
  device.emit("note");
  await plane.clock.advance(100);
  expect(plane.link.sent("emission")).toMatchObject([
    { sequence: 2, resent: true },
    { sequence: 3, resent: false },
  ]);
});

test("a full buffer drops its oldest and says how many, and the window holds the rest back", async () => {
  const device = await plane.start({ events });
  plane.link.fail();
  for (let count = 0; count < 10_005; count++) device.emit("note");
  await plane.clock.advance(100);
  expect(plane.link.sent("emission")).toHaveLength(1024);
  expect(plane.link.sent("emission").slice(0, 2)).toMatchObject([
    { sequence: 6, missedBefore: 5 },
    { sequence: 7, missedBefore: 0 },
  ]);
  confirm(32);
  expect(plane.link.sent("emission")).toHaveLength(1056);
});

test("the window is also bounded in bytes", async () => {
  const device = await plane.start({ events });
  for (let count = 0; count < 12; count++) device.emit("note", { text: "€".repeat(160_000) });
  expect(plane.link.sent("emission")).toHaveLength(8);
});

test("nothing that the control plane would refuse is sent, even if it was buffered under other limits", async () => {
  plane.limits = { eventBytes: 100, jsonDepth: 2 };
  const device = await plane.start({ events, connect: (self) => self.emit("note", { text: "x".repeat(100) }) });
  expect(() => device.emit("note", { a: { b: {} } })).toThrow(/JSON nesting/);
  device.emit("note");
  expect(plane.link.sent("emission")).toMatchObject([{ sequence: 2, missedBefore: 1 }]);
});
