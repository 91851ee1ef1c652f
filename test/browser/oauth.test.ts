// The official MCP client signs in, and a person consents in the browser.
import { once } from "node:events";
import { createServer } from "node:http";
import { Client, StreamableHTTPClientTransport, UnauthorizedError } from "@modelcontextprotocol/client";
import { afterAll, beforeAll, expect, jest, test } from "@jest/globals";
import { rpc, startDevice } from "fleetcall/edge";
import { until } from "../support/until.ts";
import { photograph, press, sees, useBrowser } from "./browser.ts";
import { useLocalSystem } from "./system.ts";

jest.setTimeout(120_000);
const system = useLocalSystem();
const open = useBrowser();

/** The queries with which the browser has come back to the host. */
const returns: URLSearchParams[] = [];
const host = createServer(({ url }, response) => {
  if (url.startsWith("/callback")) returns.push(new URL(url, "http://host").searchParams);
  response.end("Back at the host");
});
const hostUrl = () => `http://127.0.0.1:${host.address().port}`;
beforeAll(() => once(host.listen(0, "127.0.0.1"), "listening"));
afterAll(() => host.close().closeAllConnections());

/** Connects a new client as far as it gets by itself, and opens the page that it asks for. */
async function askToSignIn(client_name: string) {
  const kept = {};
  const keep = (name) => (value) => void (kept[name] = value);
  const redirectUrl = `${hostUrl()}/callback`;
  const authProvider = {
    redirectUrl,
    clientMetadata: { client_name, redirect_uris: [redirectUrl] },
    state: () => "the state",
    clientInformation: () => kept.client,
    saveClientInformation: keep("client"),
    tokens: () => kept.tokens,
    saveTokens: keep("tokens"),
    codeVerifier: () => kept.verifier,
    saveCodeVerifier: keep("verifier"),
    discoveryState: () => kept.discovery,
    saveDiscoveryState: keep("discovery"),
    redirectToAuthorization: keep("page"),
  };
  const newTransport = () => new StreamableHTTPClientTransport(new URL(`${system.gateway}/mcp`), { authProvider });
  const connect = async (transport = newTransport()) => {
    const client = new Client({ name: "host", version: "1" }, { versionNegotiation: { mode: "auto" } });
    await client.connect(transport);
    return client;
  };
  const transport = newTransport();
  await expect(connect(transport)).rejects.toThrow(UnauthorizedError);
  return { kept, transport, connect, page: await open(kept.page.href, { mayVisit: hostUrl() }) };
}

async function signIn(page, secret: string) {
  await sees(page, "An application asks to use this fleet");
  await page.getByLabel("Token").fill(secret);
  await press(page, "Sign in");
}

test("a host signs in, gets what the person chose, refreshes, and is revoked in the console", async () => {
  const functions = { light: rpc({ handler: (_, { caller }) => caller.name }) };
  const options = { ...system.connection, onConnection() {} };
  const devices = await Promise.all(["lamp-a", "lamp-b"].map((id) => startDevice({ id, functions }, options)));
  const { kept, transport, connect, page } = await askToSignIn("Chat <b>app</b>");
  await signIn(page, await system.newLink());
  await sees(page, "Chat <b>app</b> asks to use this fleet");
  await sees(page, "a program on this computer");
  await photograph(page, "consent");
  await page.getByLabel("Name").fill("my-chat");
  await page.getByLabel("Allow only").fill("device(lamp-a");
  await press(page, "Allow");
  await page.getByRole("alert").waitFor();
  await page.getByLabel("Allow only").fill("device(lamp-a)");
  await press(page, "Allow");
  const query = await until("the browser is back", () => returns.shift());
  expect(query.get("state")).toBe("the state");
  await transport.finishAuth(query);

  const client = await connect();
  const lightAll = async () => {
    const { content } = await client.callTool({ name: "invoke_many", arguments: { selector: "function(light)" } });
    return JSON.parse(content[0].text).results;
  };
  expect(await lightAll()).toEqual([{ device_id: "lamp-a", function: "light", result: "my-chat" }]);
  const { refresh_token } = kept.tokens;
  kept.tokens = { ...kept.tokens, access_token: "fca_expired" };
  expect(await lightAll()).toHaveLength(1);
  expect(kept.tokens.refresh_token).not.toBe(refresh_token);

  await page.goto(`${system.gateway}/#/access`);
  await sees(page, "Chat <b>app</b>, authorized by");
  await press(page, "Revoke my-chat");
  await press(page, "Revoke it");
  await until("the host is shut out", () =>
    lightAll().then(
      () => false,
      () => true,
    ),
  );
  await Promise.all([client.close(), ...devices.map((device) => device.stop())]);
});

test("a host that signs in again can keep its name", async () => {
  const { token } = await system.fleet.access.createToken("kim", { role: "agent" });
  for (const isSecond of [false, true]) {
    const { page, transport } = await askToSignIn("Returning");
    await signIn(page, token);
    await press(page, "Allow");
    if (isSecond) {
      await page.getByLabel("replace it").check();
      await press(page, "Allow");
    }
    await transport.finishAuth(await until("the browser is back", () => returns.shift()));
  }
  const { tokens } = await system.fleet.access.listTokens();
  expect(tokens.filter(({ created_by }) => created_by === "kim")).toMatchObject([{ name: "returning-kim" }]);
});

test("a person is offered no more than they have, and can refuse", async () => {
  const { token } = await system.fleet.access.createToken("sam", { role: "viewer", allow: ["device(cam-*)"] });
  const { page } = await askToSignIn("Helper");
  await signIn(page, token);
  expect(await page.getByLabel("Name").inputValue()).toBe("helper-sam");
  expect(await page.getByLabel("Role").getByRole("option").count()).toBe(1);
  expect(await page.getByLabel("Allow only").inputValue()).toBe("device(cam-*)");
  await page.getByLabel("Allow only").fill("device(*)");
  await press(page, "Allow");
  await sees(page, "may cover more than your own token does");
  await press(page, "Refuse");
  expect((await until("the browser is back", () => returns.shift())).get("error")).toBe("access_denied");
  expect((await system.fleet.access.listTokens()).tokens.map(({ name }) => name)).not.toContain("helper-sam");
});
