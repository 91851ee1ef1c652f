// The console's pages, its API and MCP behind nginx. test/browser does the same in a browser.
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { expect, test } from "@jest/globals";
import { useFleet } from "../support/fleet.ts";
import { addGateway, gatewayOf } from "../support/mcp.ts";
import { bareNginx, UPGRADE, useProxies } from "../support/proxies.ts";

const fleet = useFleet();
const proxies = useProxies();

async function expectServed(base: string, said: Record<string, string>) {
  const { origin } = new URL(base);
  const authorization = `Bearer ${fleet.cluster.token}`;
  const script = new URL(/<script[^>]* src="([^"]+)"/.exec(await (await fetch(base)).text())[1], base);
  const statusesFor = async (headers: Record<string, string>) => {
    const call = {
      method: "POST",
      body: "{}",
      headers: { ...headers, authorization, "content-type": "application/json" },
    };
    const answers = [fetch(script, { headers }), fetch(`${base}fleetcall.v1.AccessService/WhoAmI`, call)];
    return (await Promise.all(answers)).map(({ status }) => status);
  };
  expect(await statusesFor({ origin, ...said })).toEqual([200, 200]);
  expect(await statusesFor({ origin: "http://other.test" })).toEqual([403, 403]);
  expect(await statusesFor({ origin: "http://127.0.0.1:1", "sec-fetch-site": "same-site" })).toEqual([403, 403]);

  await fleet.device({ id: "lamp", functions: { on: { handler: () => "lit" } } });
  const host = new Client({ name: "test-host", version: "1.0.0" });
  await host.connect(
    new StreamableHTTPClientTransport(new URL("mcp", base), { requestInit: { headers: { authorization } } }),
  );
  const { content } = await host.callTool({ name: "invoke", arguments: { selector: "function(on)" } });
  expect(JSON.parse(content[0].text)).toMatchObject({ result: "lit" });
  await host.close();
}

test.each([
  ["a rewritten Host", "/", "", { "sec-fetch-site": "same-origin" }],
  ["a Host without its port", "/", "proxy_set_header Host $host;", {}],
  ["X-Forwarded-Host", "/", "proxy_set_header X-Forwarded-Host $http_host;", {}],
  ["a path", "/fleet/", `${UPGRADE} proxy_set_header Host $http_host;`, {}],
])("the gateway works behind %s, and still refuses other sites", async (_, path, settings, said) => {
  const { url: gateway } = await gatewayOf(fleet.cluster);
  const { url } = await proxies.nginx(
    bareNginx("", `location ${path} { proxy_pass http://127.0.0.1:7472/; ${settings} }`),
    { gateway },
  );
  await expectServed(url + path, said);
});

test("the gateway takes off the path of its public URL, if the proxy does not", async () => {
  const gateway = await addGateway(fleet.cluster, { FLEETCALL_PUBLIC_GATEWAY_URL: "https://fleet.test/ops/" });
  const config = bareNginx(
    "",
    "location /ops/ { proxy_pass http://127.0.0.1:7472; proxy_set_header Host fleet.test; }",
  );
  const { url } = await proxies.nginx(config, { gateway: gateway.url });
  await expectServed(`${url}/ops/`, { origin: "https://fleet.test" });
});
