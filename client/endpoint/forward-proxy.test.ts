import { expect, test } from "@jest/globals";
import { proxyFor } from "./forward-proxy.ts";

const PROXIES = { HTTPS_PROXY: "secure.test:3128", HTTP_PROXY: "http://plain.test" };

test("each scheme has its variable, and lower case wins", () => {
  expect(proxyFor("https://a.test", PROXIES)?.origin).toBe("http://secure.test:3128");
  expect(proxyFor("http://a.test", PROXIES)?.origin).toBe("http://plain.test");
  expect(proxyFor("http://a.test", { ...PROXIES, http_proxy: "https://lower.test" })?.origin).toBe(
    "https://lower.test",
  );
  expect(proxyFor("https://a.test", { HTTP_PROXY: "plain.test" })).toBeUndefined();
});

test.each([
  ["", "https://localhost", true],
  ["", "https://[::1]:7470", true],
  ["*", "https://a.test", true],
  ["b.test, A.test", "https://a.test", true],
  ["a.test", "https://fleet.a.test", true],
  [".a.test", "https://a.test", true],
  ["*.a.test", "https://fleet.a.test", true],
  ["a.test", "https://data.test", false],
  ["a.test:443", "https://a.test", true],
  ["a.test:443", "https://a.test:7470", false],
  ["10.0.0.0/8", "https://10.1.2.3", true],
  ["10.0.0.0/8,fd00::/8,1.2.3.4/99", "https://11.1.2.3", false],
  ["fd00::/8", "https://[fd00::7]", true],
  ["fd00::7", "https://[fd00::7]", true],
  ["[fd00::7]:443", "https://[fd00::7]", true],
  ["2.3", "https://10.1.2.3", false],
])("with NO_PROXY=%j, %s is reached directly: %s", (NO_PROXY, url, direct) => {
  expect(proxyFor(url, { ...PROXIES, NO_PROXY }) === undefined).toBe(direct);
});

test("credentials are decoded, and are not in an error", () => {
  const { authorization, origin } = proxyFor("https://a.test", { HTTPS_PROXY: "http://me:p%40ss%@proxy.test" });
  expect([origin, authorization]).toEqual(["http://proxy.test", `Basic ${btoa("me:p%40ss%")}`]);
  expect(proxyFor("https://a.test", { HTTPS_PROXY: "me:p%40ss@proxy.test" }).authorization).toBe(
    `Basic ${btoa("me:p@ss")}`,
  );
  expect(() => proxyFor("https://a.test", { HTTPS_PROXY: "socks5://me:secret@proxy.test" })).toThrow(
    /^HTTPS_PROXY must be(?!.*secret)/,
  );
});
