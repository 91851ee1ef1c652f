import { expect, test } from "@jest/globals";
import { readSettings } from "./settings.ts";

test("a flag outranks a variable, which outranks the default unless it is empty", () => {
  const variables = {
    FLEETCALL_PORT: "1",
    FLEETCALL_KEEP_EVENTS: "2h",
    FLEETCALL_REPLICAS: "",
    FLEETCALL_MAX_TARGETS: "9",
  };
  expect(readSettings({ port: "2" }, variables)).toMatchObject({
    port: 2,
    keepEvents: 7_200_000,
    replicas: 1,
    limits: { targets: 9, jsonDepth: 64 },
  });
});

test("a bad value is refused under the name that it was given by", () => {
  expect(() => readSettings({ port: "70000" }, {})).toThrow(/^--port is not valid/);
  expect(() => readSettings({}, { FLEETCALL_HEARTBEAT: "soon" })).toThrow(/^FLEETCALL_HEARTBEAT is not valid/);
});

test("a bad URL is not repeated, since it can hold a password", () => {
  expect(() => readSettings({ natsUrl: "http://me:secret@host" }, {})).toThrow(/^(?!.*secret)--nats-url/);
});

test("the gateway's hosts and origins are read as a browser would send them", () => {
  expect(readSettings({ allowedHosts: "A.test, [::1]", allowedOrigins: "https://B.test:443/" }, {})).toMatchObject({
    allowedHosts: ["a.test", "[::1]"],
    allowedOrigins: ["https://b.test"],
  });
  expect(() => readSettings({ allowedHosts: "a.test:80" }, {})).toThrow(/no scheme, port or wildcard/);
  expect(() => readSettings({ allowedOrigins: "https://b.test/app" }, {})).toThrow(/^--allowed-origins/);
});
