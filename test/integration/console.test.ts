// What the gateway does for browsers. test/browser drives the pages themselves.
import { once } from "node:events";
import { expect, test } from "@jest/globals";
import { WebSocket } from "ws";
import { connect } from "../../client/browser.ts";
import { rpc, startDevice } from "../../edge-agent/index.ts";
import { runCli } from "../support/cli.ts";
import { useFleet } from "../support/fleet.ts";
import { addGateway, gatewayOf } from "../support/mcp.ts";
import { codeOf, useTokens } from "../support/tokens.ts";

const fleet = useFleet({ dispatchers: 2 });
const tokenFor = useTokens(fleet);

test("the pages come with a strict policy, and nothing else comes from the gateway's disk", async () => {
  const { url } = await gatewayOf(fleet.cluster);
  for (const path of ["/", "/join"]) {
    const page = await fetch(url + path);
    expect(page.headers.get("content-security-policy")).toMatch(/^default-src 'none'; script-src 'self';(?!.*unsafe)/);
    for (const [, asset] of (await page.text()).matchAll(/(?:src|href)="([^"]+)"/g))
      expect((await fetch(new URL(asset, url + path))).status).toBe(200);
    expect((await fetch(url + path, { headers: { "if-none-match": page.headers.get("etag") } })).status).toBe(304);
  }
  expect((await fetch(`${url}/assets/..%2Fpages.js`)).status).toBe(404);
});

test("pages of other origins are refused, for calls and for sockets", async () => {
  const { url } = await gatewayOf(fleet.cluster);
  const call = (origin: string) =>
    fetch(`${url}/fleetcall.v1.AccessService/WhoAmI`, {
      method: "POST",
      headers: { origin, authorization: `Bearer ${fleet.cluster.token}`, "content-type": "application/json" },
      body: "{}",
    });
  expect([(await call(url)).status, (await call("https://elsewhere.example")).status]).toEqual([200, 403]);
  const socket = new WebSocket(`${url.replace("http", "ws")}/fleetcall.v1.DeviceService/Attach`, {
    origin: "https://elsewhere.example",
  });
  expect((await once(socket, "error"))[0].message).toContain("403");
});

test("calls, streams and devices pass through with their own tokens, past a dispatcher that is down", async () => {
  const { cluster } = fleet;
  const gateway = await addGateway(cluster, {
    FLEETCALL_DISPATCHER_URL: cluster.dispatchers.map(({ url }) => url).join(),
  });
  await cluster.dispatchers[1].kill();
  const through = (token: string) => ({ url: gateway.url, token });
  const definition = { id: "tab", status: { seat: 4 }, functions: { echo: rpc({ handler: (params) => params }) } };
  const device = await startDevice(definition, { ...through(cluster.token), transport: "websocket" });
  const [admin, viewer] = [
    connect(through(cluster.token)),
    connect(through((await tokenFor("viewer", { role: "viewer" })).token)),
  ];
  const { results, correlation_id } = await admin.invokeMany("function(echo)", { secret: 1 });
  expect(results).toMatchObject([{ result: { secret: 1 } }]);
  expect((await viewer.discover("device(tab)", { includeStatus: true })).results).toMatchObject([
    { full_status: { seat: 4 } },
  ]);
  expect(
    (await Promise.all([admin, viewer].map((each) => each.getOperation(correlation_id)))).map(({ params }) => params),
  ).toEqual([{ secret: 1 }, undefined]);
  expect([await codeOf(viewer.invoke("function(echo)")), await codeOf(connect(through("fc_0")).operations())]).toEqual([
    "permission_denied",
    "unauthenticated",
  ]);
  await device.stop();
  expect(gateway.log).not.toContain(cluster.token);
});

test("a sign-in link starts with the gateway that is given, which must be a URL", async () => {
  const env = { FLEETCALL_URL: fleet.cluster.dispatchers[0].url, FLEETCALL_TOKEN: fleet.cluster.token };
  const linkAt = (url: string) => runCli(["console", "--gateway-url", url], { env });
  expect(JSON.parse((await linkAt("https://fleet.example/")).stdout).link).toMatch(
    /^https:\/\/fleet\.example\/#fcj1\./,
  );
  expect(await linkAt("localhost:7472")).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("not an http or https URL"),
  });
});
