import { expect, jest, test } from "@jest/globals";
import { ManualClock } from "../../test/support/manual-clock.ts";
import { Listeners } from "./listeners.ts";

const uriOf = (id) => `fleetcall://devices/d${id}/status`;

function setUp() {
  const clock = new ManualClock();
  const device = { online: true };
  const release = jest.fn();
  const fleet = { getDeviceStatus: () => Promise.resolve({ ...device, last_seen: clock.now() }) };
  const listeners = new Listeners({ borrowFor: () => ({ fleet, release, isLatest: () => true }) }, clock, {
    limit: 1024,
    used: 0,
  });
  const pass = async (ms) => {
    await clock.advance(ms);
    await new Promise(setImmediate);
  };
  const attach = (token) => {
    const told = [];
    const send = ({ params }) => Promise.resolve(told.push(params.uri));
    return { told, detach: listeners.attach(token, "session", { send, close() {} }) };
  };
  return { listeners, device, release, pass, attach };
}

test("a change while no stream is open is told to the next stream of the same token", async () => {
  const { listeners, device, pass, attach } = setUp();
  await listeners.subscriptions("mine", "session").add(uriOf(1));
  device.online = false;
  await pass(1000);
  const [mine, theirs] = [attach("mine"), attach("theirs")];
  await pass(1000);
  await pass(1000);
  expect([mine.told, theirs.told]).toEqual([[uriOf(1)], []]);
});

test("subscriptions end a minute after their stream", async () => {
  const { listeners, release, pass, attach } = setUp();
  await listeners.subscriptions("mine", "session").add(uriOf(1));
  const { detach } = attach("mine");
  await pass(120_000);
  detach();
  await pass(59_000);
  expect(release).not.toHaveBeenCalled();
  await pass(1000);
  expect(release).toHaveBeenCalledTimes(1);
});

test("subscriptions are bounded for a host and for the gateway, and an ended one makes room", async () => {
  const { listeners } = setUp();
  const add = (host, id) => listeners.subscriptions("mine", `host-${host}`).add(uriOf(id));
  for (let n = 0; n < 1024; n++) await add(n % 16, n);
  await expect(add(0, 2000)).rejects.toThrow("64 a host");
  await expect(add(16, 2000)).rejects.toThrow("1024 in all");
  listeners.end("mine", "host-0");
  await expect(add(16, 2000)).resolves.toBeUndefined();
});
