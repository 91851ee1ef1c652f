import { expect, test } from "@jest/globals";
import { advertisedUrl } from "./addresses.ts";

const machine = (...addresses) => ({
  lo: [{ address: "127.0.0.1", family: "IPv4", internal: true }],
  eth0: addresses.map((address) => ({ address, family: address.includes(":") ? "IPv6" : "IPv4", internal: false })),
});

test.each([
  ["0.0.0.0", ["2001:db8::5", "192.0.2.5"], "192.0.2.5"],
  ["0.0.0.0", ["2001:db8::5"], "127.0.0.1"],
  ["[::]", ["2001:db8::5", "192.0.2.5"], "192.0.2.5"],
  ["[::]", ["169.254.172.2", "fe80::1", "2001:db8::5"], "[2001:db8::5]"],
  ["[::]", ["fe80::1"], "127.0.0.1"],
  ["[::1]", ["192.0.2.5"], "[::1]"],
])("listening on %s with the addresses %j advertises %s", (host, addresses, expected) => {
  expect(advertisedUrl(`https://${host}:7471`, undefined, machine(...addresses))).toBe(`https://${expected}:7471`);
});

test.each([
  ["2001:db8::9", "[2001:db8::9]"],
  ["registry-1.example", "registry-1.example"],
])("the setting %s wins", (given, expected) => {
  expect(advertisedUrl("http://[::]:7471", given, machine("192.0.2.5"))).toBe(`http://${expected}:7471`);
});
