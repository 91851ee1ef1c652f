import { writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { beforeAll, describe, expect, test } from "@jest/globals";
import { connect as connectFleet } from "fleetcall";
import { event, rpc } from "fleetcall/edge";
import { runCli } from "../support/cli.ts";
import { useFleet } from "../support/fleet.ts";
import { addGateway, gatewayOf } from "../support/mcp.ts";
import { scratchFolders } from "../support/scratch.ts";
import { codeOf, useTokens } from "../support/tokens.ts";
import { until } from "../support/until.ts";
import { answerOf, send, useHosts } from "./hosts.ts";
import { post, REDIRECT_URI, register, startSignIn } from "./sign-in.ts";

const newFolder = scratchFolders();
const fleet = useFleet();
const connect = useHosts(fleet);
const tokenFor = useTokens(fleet);
let url: string;
let admin: string;
beforeAll(async () => ([{ url }, admin] = [await gatewayOf(fleet.cluster), fleet.cluster.token]));

const getJson = async (address: string) => (await fetch(address)).json();
const works = async (token: string, at = url) => "result" in (await send(at, token, "tools/list", {}));
const call = async (token, name, args) =>
  answerOf((await send(url, token, "tools/call", { name, arguments: args })).result);
const listed = async (name) =>
  (await fleet.clients[0].access.listTokens({ includeEnded: true })).tokens.find((token) => token.name === name);
const lamp = (id) => fleet.device({ id, functions: { light: rpc({ handler: (_, { caller }) => caller.name }) } });
const light = (token, id) => call(token, "invoke", { selector: `device(${id}).function(light)` });

test("a 401 leads to the metadata, and the authorization endpoint to the console", async () => {
  const challenge = (await fetch(`${url}/mcp`, { method: "POST" })).headers.get("www-authenticate");
  const resource = await getJson(/resource_metadata="(.+)"/.exec(challenge)[1]);
  expect(resource).toMatchObject({ resource: `${url}/mcp`, authorization_servers: [url] });
  const server = await getJson(`${url}/.well-known/oauth-authorization-server`);
  expect(server).toMatchObject({
    issuer: url,
    code_challenge_methods_supported: ["S256"],
    client_id_metadata_document_supported: true,
  });
  const { headers } = await fetch(`${server.authorization_endpoint}?client_id=a&state=b`, { redirect: "manual" });
  expect(headers.get("location")).toBe(`${url}/#/authorize?client_id=a&state=b`);
});

test("the result is a token that is narrowed, listed, audited and revoked like any other", async () => {
  await Promise.all(["inside", "outside"].map(lamp));
  const signIn = await startSignIn(url);
  const agreed = await signIn.consent(admin, { name: "chat", allow: ["device(inside)"], expires_in_ms: 86_400_000 });
  expect(Object.fromEntries(new URL(agreed.allow_url).searchParams)).toMatchObject({ state: "s 1", iss: url });
  const { access_token, refresh_token, token_type, expires_in } = await signIn.exchange(signIn.codeOf(agreed));
  expect([token_type, Math.round(expires_in / 60)]).toEqual(["Bearer", 60]);
  expect((await light(access_token, "inside")).result).toBe("chat");
  expect((await light(access_token, "outside")).error.code).toBe("no_match");

  const token = await listed("chat");
  expect(token).toMatchObject({ state: "active", created_by: "admin", oauth_client: { name: "Test host" } });
  expect(token.expires_at - token.created_at).toBeCloseTo(86_400);
  const env = { FLEETCALL_URL: fleet.cluster.url, FLEETCALL_TOKEN: admin };
  await until("it is audited", async () =>
    (await runCli(["audit", "--action", "authorize_client"], { env })).stdout.includes("chat"),
  );
  expect((await runCli(["token", "revoke", "chat"], { env })).code).toBe(0);
  expect(await works(access_token)).toBe(false);
  expect(await signIn.refresh(refresh_token)).toMatchObject({ status: 400, error: "invalid_grant" });
});

test("gateways behind one address share every step, and no other takes their tokens", async () => {
  const published = { FLEETCALL_PUBLIC_GATEWAY_URL: "https://fleet.test/base" };
  const [one, other] = (await Promise.all([1, 2].map(() => addGateway(fleet.cluster, published)))).map(
    ({ url }) => url,
  );
  expect(await getJson(`${one}/.well-known/oauth-authorization-server/base`)).toMatchObject({
    issuer: "https://fleet.test/base",
  });
  expect(await getJson(`${one}/base/.well-known/oauth-protected-resource/mcp`)).toMatchObject({
    resource: "https://fleet.test/base/mcp",
  });
  const signIn = await startSignIn(one);
  const resource = "https://fleet.test/base/mcp";
  const code = signIn.codeOf(await signIn.consent(admin, { name: "roaming" }, { resource }, other));
  expect(await signIn.exchange(code, {}, url)).toMatchObject({ error: "invalid_grant" });
  expect(await signIn.exchange(code, { resource: `${url}/mcp` })).toMatchObject({ error: "invalid_target" });
  const { refresh_token } = await signIn.exchange(code, { resource });
  expect(await signIn.refresh(refresh_token, url)).toMatchObject({ error: "invalid_grant" });
  const { access_token } = await signIn.refresh(refresh_token, other);
  expect(await Promise.all([one, other, url].map((at) => works(access_token, at)))).toEqual([true, true, false]);

  const direct = connectFleet({ url: fleet.cluster.url, token: access_token });
  await expect(direct.access.whoami().finally(() => direct.close())).rejects.toThrow("only at the /mcp");
  expect((await post(`${one}/fleetcall.v1.AccessService/WhoAmI`, {}, access_token)).status).toBe(401);
  expect([await works(code, one), await works(refresh_token, one)]).toEqual([false, false]);
});

test("a code works once, for its own client, redirect URI and verifier", async () => {
  const signIn = await startSignIn(url);
  const code = signIn.codeOf(await signIn.consent(admin, { name: "careful" }));
  for (const wrong of [
    { code_verifier: "v".repeat(43) },
    { code_verifier: undefined },
    { client_id: (await register(url, { client_name: "Another" })).client_id },
    { redirect_uri: `${REDIRECT_URI}/else` },
    { grant_type: "refresh_token", refresh_token: code },
    { grant_type: "password", username: "a", password: "b" },
    { code: admin },
  ])
    expect([wrong, (await signIn.exchange(code, wrong)).status]).toEqual([wrong, 400]);
  const past = await post(`${fleet.cluster.url}/fleetcall.v1.OAuthService/ExchangeGrant`, {}, code);
  expect(past).toMatchObject({ status: 401, message: expect.stringContaining("verifier") });
  const answers = await Promise.all([1, 2, 3].map(() => signIn.exchange(code)));
  expect(answers.map(({ status }) => status).sort()).toEqual([200, 400, 400]);
});

test("a refresh whose answer was lost can be repeated, and a replaced refresh token ends the token", async () => {
  const signIn = await startSignIn(url);
  const first = await signIn.finish(admin, { name: "rotating" });
  const [kept, lost] = [await signIn.refresh(first.refresh_token), await signIn.refresh(first.refresh_token)];
  expect([kept.status, lost.status]).toEqual([200, 200]);
  const latest = await signIn.refresh(kept.refresh_token);
  expect(await works(latest.access_token)).toBe(true);
  expect(await signIn.refresh(first.refresh_token)).toMatchObject({
    error: "invalid_grant",
    error_description: expect.stringContaining("stolen"),
  });
  expect([await works(latest.access_token), (await listed("rotating")).state]).toEqual([false, "revoked"]);
});

test("a client may keep any answer of a burst of refreshes", async () => {
  const signIn = await startSignIn(url);
  const { refresh_token } = await signIn.finish(admin, { name: "bursty" });
  const answers = await Promise.all(Array.from({ length: 10 }, () => signIn.refresh(refresh_token)));
  expect(await Promise.all(answers.map(({ access_token }) => works(access_token)))).toEqual(answers.map(() => true));
  for (const each of [answers[0], answers[9]]) expect((await signIn.refresh(each.refresh_token)).status).toBe(200);
});

test("a person who signs a host in again can replace its token, and nobody else's", async () => {
  const signIn = await startSignIn(url);
  const [kim, lee] = (await Promise.all(["kim", "lee"].map((name) => tokenFor(name, { role: "agent" })))).map(
    ({ token }) => token,
  );
  const first = await signIn.finish(kim, { name: "kims-host" });
  for (const [person, wanted] of [
    [kim, { name: "kims-host" }],
    [lee, { name: "kims-host", replace: true }],
    [admin, { name: "kim", replace: true }],
  ])
    expect(await signIn.consent(person, wanted)).toMatchObject({ error: "conflict" });
  const second = await signIn.finish(kim, { name: "kims-host", replace: true });
  expect([await works(first.access_token), await works(second.access_token)]).toEqual([false, true]);
});

test("operations and an old host's subscriptions outlast any number of refreshes", async () => {
  const device = await fleet.device({
    id: "steady",
    functions: { go: rpc({ handler: () => 1 }) },
    events: { tick: event({}) },
  });
  const signIn = await startSignIn(url);
  let tokens = await signIn.finish(admin, { name: "lasting", allow: ["device(steady)"] });
  const firstAccess = tokens.access_token;
  const { client, call } = await connect("http", {
    mode: "legacy",
    authProvider: { token: async () => tokens.access_token },
  });
  const updates = [];
  client.setNotificationHandler("notifications/resources/updated", ({ params }) => void updates.push(params.uri));
  await client.subscribeResource({ uri: "fleetcall://devices/steady/status" });
  const { correlation_id } = await call("broadcast", { selector: "device(steady).function(go)" });
  for (let n = 0; n < 17; n++) {
    tokens = await signIn.refresh(tokens.refresh_token);
    await client.ping();
  }
  expect(await works(firstAccess)).toBe(false);
  expect(await call("await_replies", { correlation_id })).toMatchObject({ counts: { succeeded: 1 } });
  await device.stop();
  await until("the change is announced", () => updates.length > 0);
});

describe("a person gives no more than they have", () => {
  let person;
  beforeAll(async () => {
    const bounds = {
      allow: ["device(cam-*)"],
      maxTargets: 5,
      rate: { calls: 3, periodMs: 3_600_000 },
      expiresInMs: 3_600_000,
    };
    person = await tokenFor("pat", { role: "agent", ...bounds });
  });

  test.each([
    [{ role: "operator" }, "permission_denied"],
    [{ role: "admin" }, "permission_denied"],
    [{ role: "device" }, "permission_denied"],
    [{ allow: ["device(*)"] }, "permission_denied"],
    [{ allow: ["device(cam-1)", "device(door)"] }, "permission_denied"],
    [{ allow: ["device(cam-1"] }, "selector_parse_error"],
    [{ name: "pat" }, "conflict"],
    [{ name: "admin" }, "conflict"],
    [{ name: "door" }, "conflict"],
    [{ name: "two words" }, "invalid_argument"],
  ])("%j is refused", async (wanted, error) => {
    await lamp("door");
    expect(await (await startSignIn(url)).consent(person.token, { name: "pats-host", ...wanted })).toMatchObject({
      error,
    });
  });

  test("the token has their bounds, their rate, their rules and their end", async () => {
    await Promise.all(["cam-1", "cam-2"].map(lamp));
    await fleet.clients[0].guards.addRule("not-pat", "device(cam-2)", { effect: "deny", when: "caller.name == 'pat'" });
    const { access_token } = await (await startSignIn(url)).finish(person.token, { name: "pats-host" });
    const { expires_at } = await listed("pat");
    expect(await listed("pats-host")).toMatchObject({ allow: ["device(cam-*)"], max_targets: 5, expires_at });
    expect((await light(access_token, "cam-1")).result).toBe("pats-host");
    expect((await light(access_token, "cam-2")).error.code).toBe("rule_denied");
    const own = () => codeOf(person.client.invoke("device(cam-1).function(light)"));
    expect([await own(), await own()]).toEqual(["ok", "limit_exceeded"]);
    await fleet.clients[0].access.revokeToken("pat");
    expect([await works(access_token), (await listed("pats-host")).state]).toEqual([false, "revoked"]);
  });

  test("one person cannot fill the store with tokens that end at once", async () => {
    const [signIn, { token }] = await Promise.all([startSignIn(url), tokenFor("eager", { role: "viewer" })]);
    const allow = (n) => signIn.consent(token, { name: `eager-${n}`, role: "viewer", expires_in_ms: 1 });
    for (let n = 0; n < 50; n++) await allow(n);
    expect(await allow(50)).toMatchObject({ error: "limit_exceeded" });
    expect(await allow(7)).toHaveProperty("allow_url");
  });

  test("a device, a client and a stranger can authorize nothing", async () => {
    const signIn = await startSignIn(url);
    const { access_token } = await signIn.finish(admin, { name: "no-parent", role: "operator" });
    const { token } = await tokenFor("gadget", { role: "device", allow: ["device(*)"] });
    for (const each of [access_token, token, undefined])
      expect(await signIn.consent(each, { name: "child", role: "viewer" })).toMatchObject({
        error: expect.any(String),
      });
    expect(await listed("child")).toBeUndefined();
  });
});

describe("a request that is not sound", () => {
  test.each([
    [{ redirect_uri: "https://elsewhere.test/callback" }, "invalid_request", false],
    [{ redirect_uri: "http://127.0.0.1:9@elsewhere.test/callback" }, "invalid_request", false],
    [{ client_id: "unknown" }, "invalid_client", false],
    [{ code_challenge: undefined }, "invalid_request", true],
    [{ code_challenge_method: "plain" }, "invalid_request", true],
    [{ response_type: "token" }, "unsupported_response_type", true],
    [{ resource: "https://elsewhere.test/mcp" }, "invalid_target", true],
  ])("%j makes no token", async (fields, error, returns) => {
    const answer = await (await startSignIn(url)).consent(admin, { name: "unsound" }, fields);
    expect([answer.error, answer.return_url?.startsWith(`${REDIRECT_URI}?error=${error}`) ?? false]).toEqual([
      error,
      returns,
    ]);
    expect(await listed("unsound")).toBeUndefined();
  });

  test("another port on loopback is the same redirect URI", async () => {
    const answer = await (
      await startSignIn(url)
    ).consent(admin, undefined, { redirect_uri: "http://127.0.0.1:4711/callback" });
    expect(answer.refuse_url).toMatch(/^http:\/\/127\.0\.0\.1:4711\/callback\?error=access_denied/);
  });

  test.each([
    [["javascript:alert(1)"]],
    [["http://elsewhere.test/"]],
    [["https://a.test/#b"]],
    [["nowhere"]],
    [[]],
    [[`https://a.test/${"x".repeat(2000)}`]],
  ])("registration %# is refused", async (redirect_uris) =>
    expect((await register(url, { redirect_uris })).status).toBe(400),
  );
});

test("an outage is not reported as a bad refresh token", async () => {
  const signIn = await startSignIn(url);
  const { access_token, refresh_token } = await signIn.finish(admin, { name: "patient" });
  const [registry] = fleet.cluster.registries;
  await registry.kill();
  expect(await signIn.refresh(refresh_token)).toMatchObject({ status: 503, error: "temporarily_unavailable" });
  expect(await works(access_token)).toBe(true);
  await registry.start();
  await until("it can be refreshed", async () => (await signIn.refresh(refresh_token)).status === 200);
});

test("a gateway with OAuth off offers none", async () => {
  const plain = await addGateway(fleet.cluster, { FLEETCALL_OAUTH: "off" });
  expect((await fetch(`${plain.url}/mcp`, { method: "POST" })).headers.get("www-authenticate")).toBe(
    'Bearer realm="fleetcall"',
  );
  expect((await register(plain.url)).status).toBe(404);
});

describe("as time passes", () => {
  const CLOCK_SHIFT = join(newFolder(), "shift");
  writeFileSync(CLOCK_SHIFT, "0");
  const shifted = useFleet({
    envOf: async () => ({ CLOCK_SHIFT, NODE_OPTIONS: `--import=${resolve("test/support/shifted-clock.js")}` }),
  });

  test("a code and an access token expire, and a refresh token goes on", async () => {
    const at = (await gatewayOf(shifted.cluster)).url;
    const signIn = await startSignIn(at);
    const tokens = await signIn.finish(shifted.cluster.token, { name: "aging" });
    const code = signIn.codeOf(await signIn.consent(shifted.cluster.token, { name: "too-slow" }));
    writeFileSync(CLOCK_SHIFT, String(62 * 60_000));
    await until("the access token has expired", async () => !(await works(tokens.access_token, at)));
    await until("the code has expired", async () => (await shifted.clients[0].access.listTokens()).tokens.length === 1);
    expect(await signIn.exchange(code)).toMatchObject({ error: "invalid_grant" });
    expect(await works((await signIn.refresh(tokens.refresh_token)).access_token, at)).toBe(true);
  });
});
