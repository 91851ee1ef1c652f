import { createHash } from "node:crypto";
// Every RPC, MCP tool and the WebSocket, with every kind of token. A new one fails here until it has a row.
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { Code, ConnectError, createClient } from "@connectrpc/connect";
import { createConnectTransport, createGrpcTransport, Http2SessionManager } from "@connectrpc/connect-node";
import { afterAll, beforeAll, describe, expect, test } from "@jest/globals";
import { event, rpc, startDevice } from "fleetcall/edge";
import { WebSocket } from "ws";
import { readInviteCode } from "../../core/access/secrets.ts";
import { stringifyJson } from "../../core/json.ts";
import { declareTools } from "../../gateway/tools/catalog.ts";
import { useFleet } from "../support/fleet.ts";
import { OAuthService } from "../../proto/gen/fleetcall/v1/oauth_pb.ts";
import { connectMcp, gatewayOf } from "../support/mcp.ts";

const GENERATED = new URL("../../proto/gen/fleetcall/v1/", import.meta.url);
const modules = await Promise.all(readdirSync(GENERATED).map((file) => import(new URL(file, GENERATED).pathname)));
const METHODS = modules
  .flatMap((exports) => Object.values<{ kind?: string; methods }>(exports))
  .flatMap((value) => (value.kind === "service" ? value.methods : []));

const ADMINS = ["admin"];
const OPERATORS = ["operator", ...ADMINS];
const AGENTS = ["agent", ...OPERATORS];
const VIEWERS = ["viewer", ...AGENTS];
const ROLES = ["device", ...VIEWERS];
const WITH_INBOX = ["device", ...AGENTS];
const STRANGERS = ["none", "unknown", "revoked", "expired"];

/** Only the default tenant knows this word, and no request holds it. */
const SECRET = "ultraviolet";
const selector = "device(safe).function(open)";
const operation = { correlationId: "", timeoutMs: 0 };
const schedule = { scheduleId: "" };
const mail = { id: "" };
let serial = 0;

const VERIFIER = "v".repeat(43);
function clientRequest(name: string) {
  const codeChallenge = createHash("sha256").update(VERIFIER).digest("base64url");
  const terms = { resource: "https://fleet.test/mcp", redirectUri: "https://host.test/", codeChallenge };
  return { name, role: "viewer", clientId: "host", clientName: "Host", terms };
}

/** Who may use each RPC, and a request that is aimed at the default tenant. */
const RPCS: Record<string, [string[], (who: string) => object]> = {
  WhoAmI: [ROLES, () => ({})],
  Discover: [VIEWERS, () => ({ selector: "device(*)" })],
  DiscoverLabels: [VIEWERS, () => ({})],
  Query: [VIEWERS, () => ({ from: "devices" })],
  GetDeviceStatus: [VIEWERS, () => ({ deviceId: "safe" })],
  ForgetDevice: [OPERATORS, () => ({ deviceId: "safe" })],
  LabelDevices: [OPERATORS, () => ({ selector: "device(safe)", remove: ["zone"] })],
  Subscribe: [VIEWERS, () => ({ selector: "event(*)", since: { case: "sinceAtMs", value: 1 } })],
  AwaitReplies: [VIEWERS, () => operation],
  WatchReplies: [VIEWERS, () => operation],
  ListOperations: [VIEWERS, () => ({})],
  GetOperation: [VIEWERS, () => ({ correlationId: operation.correlationId })],
  WatchOperations: [VIEWERS, () => ({})],
  CreateSchedule: [AGENTS, () => ({ spec: { selector }, timetable: { repeat: { case: "everyMs", value: 1e9 } } })],
  ListSchedules: [VIEWERS, () => ({ includeEnded: true })],
  GetSchedule: [VIEWERS, () => schedule],
  CancelSchedule: [AGENTS, () => schedule],
  Invoke: [AGENTS, () => ({ selector })],
  InvokeStream: [AGENTS, () => ({ selector })],
  InvokeWithFallback: [AGENTS, () => ({ deviceIds: ["safe"], function: "open" })],
  InvokeMany: [AGENTS, () => ({ spec: { selector } })],
  Broadcast: [AGENTS, () => ({ spec: { selector } })],
  Estop: [AGENTS, () => ({ selector: "device(absent)" })],
  Claim: [AGENTS, () => ({ selector: "device(absent)", forMs: 1 })],
  AddRule: [ADMINS, () => ({ name: "never", selector: "function(absent)", effect: "deny" })],
  ListGuards: [VIEWERS, () => ({})],
  ReleaseGuard: [AGENTS, () => ({ id: "absent" })],
  ListApprovals: [VIEWERS, () => ({})],
  Approve: [OPERATORS, () => ({ correlationId: "absent" })],
  Reject: [OPERATORS, () => ({ correlationId: "absent" })],
  Cancel: [AGENTS, () => ({ correlationId: operation.correlationId })],
  Attach: [["device", ...AGENTS], (who) => ({ frame: { case: "hello", value: { deviceId: who, ephemeral: true } } })],
  SendMessage: [WITH_INBOX, () => ({ content: { text: "yes", replyTo: mail.id } })],
  ReadInbox: [WITH_INBOX, () => ({})],
  AcknowledgeMessages: [WITH_INBOX, () => ({ messageIds: [mail.id], pushed: true })],
  GetReceipts: [WITH_INBOX, () => ({ messageId: mail.id })],
  ReadHistory: [WITH_INBOX, () => ({})],
  ResolveRecipients: [WITH_INBOX, () => ({ replyTo: mail.id })],
  PublishKey: [WITH_INBOX, () => ({ key: { ageRecipient: `age1${"q".repeat(58)}`, ed25519: new Uint8Array(32) } })],
  GetKeys: [WITH_INBOX, () => ({ names: ["safe"] })],
  JoinRoom: [AGENTS, () => ({ room: "lobby" })],
  ListMembers: [AGENTS, () => ({ room: "lobby" })],
  LeaveRoom: [AGENTS, () => ({ room: "other" })],
  ListRooms: [AGENTS, () => ({})],
  GetState: [AGENTS, () => ({ key: "code" })],
  ListState: [AGENTS, () => ({})],
  WaitForState: [AGENTS, () => ({ key: "code", timeoutMs: 0 })],
  SetState: [AGENTS, () => ({ key: "scratch", valueJson: "1" })],
  DeleteState: [AGENTS, () => ({ key: "scratch" })],
  AcquireLock: [AGENTS, () => ({ key: "door" })],
  ReleaseLock: [AGENTS, () => ({ key: "gate" })],
  ReadAudit: [OPERATORS, () => ({ since: { case: "sinceAtMs", value: 1 } })],
  GetStorageUsage: [OPERATORS, () => ({})],
  TrimStorage: [ADMINS, () => ({ name: "events", olderThanMs: 3_600_000 })],
  ListTokens: [ADMINS, () => ({})],
  CreateToken: [ADMINS, () => ({ name: `made-${serial++}`, permissions: { role: "viewer" } })],
  RevokeToken: [ADMINS, () => ({ name: "revoked" })],
  CreateInvite: [ADMINS, () => ({ permissions: { role: "viewer" } })],
  Join: [["invite"], () => ({})],
  HoldKey: [WITH_INBOX, () => ({ fingerprint: "call", key: "key" })],
  ReleaseKey: [WITH_INBOX, () => ({ fingerprint: "call", key: "key" })],
  AuthorizeClient: [VIEWERS, () => clientRequest(`client-${serial++}`)],
  GetGrant: [["grant"], () => ({})],
  ExchangeGrant: [["grant"], () => ({})],
};

const TOOLS: Record<string, [string[], () => object]> = {
  discover: [VIEWERS, () => ({ selector: "device(*)" })],
  discover_labels: [VIEWERS, () => ({})],
  query: [VIEWERS, () => ({ from: "calls" })],
  get_device_status: [VIEWERS, () => ({ device_id: "safe" })],
  wait_for_event: [VIEWERS, () => ({ selector: "event(*)", timeout: 0.01 })],
  await_replies: [VIEWERS, () => ({ correlation_id: operation.correlationId })],
  invoke: [AGENTS, () => ({ selector })],
  invoke_device_with_fallback: [AGENTS, () => ({ device_ids: ["safe"], function: "open" })],
  invoke_many: [AGENTS, () => ({ selector })],
  broadcast: [AGENTS, () => ({ selector })],
  cancel: [AGENTS, () => ({ correlation_id: operation.correlationId })],
  estop: [AGENTS, () => ({ selector: "device(absent)" })],
  claim: [VIEWERS, () => ({ action: "list" })],
  schedule: [VIEWERS, () => ({ action: "list" })],
  send_message: [WITH_INBOX, () => ({ reply_to: mail.id, text: "yes" })],
  read_inbox: [WITH_INBOX, () => ({ peek: true })],
  message_history: [WITH_INBOX, () => ({})],
  room: [AGENTS, () => ({ action: "list" })],
  set_presence: [AGENTS, () => ({ state: "idle" })],
  get_state: [AGENTS, () => ({ key: "code" })],
  set_state: [AGENTS, () => ({ key: "scratch", value: "1" })],
};

const fleet = useFleet();
const tokens: Record<string, string | undefined> = { none: undefined, unknown: "fc_0123" };
const callers = new Set<string>();
const cleanups: (() => unknown)[] = [];

beforeAll(async () => {
  const { access } = fleet.clients[0];
  const make = async (name, options) => (tokens[name] = (await access.createToken(name, options)).token);
  await make("expired", { role: "admin", expiresInMs: 1 });
  await make("revoked", { role: "admin" });
  await access.revokeToken("revoked");
  for (const role of ROLES) tokens[role] = role === "admin" ? fleet.cluster.token : await make(role, { role });
  await make("outsider", { role: "admin", tenant: "other" });
  await access.createToken(SECRET, { role: "viewer" });
  tokens.invite = readInviteCode((await access.invite({ role: "viewer", uses: 100 })).code).token;
  const oauth = createClient(OAuthService, createConnectTransport({ baseUrl: fleet.cluster.url, httpVersion: "1.1" }));
  tokens.grant = (await oauth.authorizeClient(clientRequest("granted"), { headers: bearer("admin") })).code;
  tokens.grant = (await oauth.exchangeGrant({ codeVerifier: VERIFIER }, { headers: bearer("grant") })).refreshToken;
  const { messages, state, rooms } = fleet.clients[0];
  mail.id = (await messages.send(WITH_INBOX, SECRET)).message_id;
  await fleet.clients[0].guards.addRule(SECRET, "function(absent)", { effect: "deny" });
  await Promise.all([state.set("code", SECRET), rooms.join(SECRET)]);
  const open = rpc({ handler: (_, { caller }) => (callers.add(caller.name), SECRET) });
  const definition = { id: "safe", labels: { colour: SECRET }, functions: { open }, events: { opened: event() } };
  const safe = await startDevice(definition, { url: fleet.cluster.url, token: fleet.cluster.token });
  cleanups.push(() => safe.stop());
  safe.emit("opened", { by: SECRET });
  const started = await (
    await connectMcp(fleet.cluster, "http", { token: tokens.agent })
  ).call("invoke_many", { selector });
  const planned = { action: "create", selector: `function(${SECRET})`, every: 1e6 };
  const host = await connectMcp(fleet.cluster, "http", { token: tokens.agent });
  schedule.scheduleId = (await host.call("schedule", planned)).answer.schedule_id;
  operation.correlationId = started.answer.correlation_id;
});
afterAll(() => Promise.all(cleanups.map((cleanup) => cleanup())));

const bearer = (who: string) => (tokens[who] ? { authorization: `Bearer ${tokens[who]}` } : {});

function verdictFor(who: string, allowed: string[]) {
  if (STRANGERS.includes(who)) return "unauthenticated";
  return allowed.includes(who === "outsider" ? "admin" : who) ? "let in" : "permission_denied";
}

/** Makes one call, and reads a stream until it has shown what is stored. */
async function attempt(transport, method, who: string) {
  const ending = new AbortController();
  const request = RPCS[method.name][1](who);
  async function* staying() {
    yield request;
    await once(ending.signal, "abort");
  }
  const input = method.methodKind === "bidi_streaming" ? staying() : request;
  const seen: unknown[] = [];
  try {
    const answer = createClient(method.parent, transport)[method.localName](input, {
      headers: bearer(who),
      signal: ending.signal,
    });
    for await (const message of method.methodKind === "unary" ? [await answer] : answer) {
      seen.push(message);
      if (message.caughtUp || message.frame || method.name === "WatchOperations") break;
    }
    return { verdict: "let in", text: stringifyJson(seen) };
  } catch (error) {
    const { code, message } = ConnectError.from(error);
    const verdicts = { [Code.Unauthenticated]: "unauthenticated", [Code.PermissionDenied]: "permission_denied" };
    const handled = [Code.NotFound, Code.AlreadyExists].includes(code);
    return { verdict: verdicts[code] ?? (handled ? "let in" : message), text: message };
  } finally {
    ending.abort();
  }
}

const EVERYONE = [...STRANGERS, ...ROLES, "invite", "grant", "outsider"];

test("every RPC and every tool has a row", () => {
  expect(METHODS.map(({ name }) => name).sort()).toEqual(Object.keys(RPCS).sort());
  expect(
    declareTools({ mail: true })
      .map(({ name }) => name)
      .sort(),
  ).toEqual(Object.keys(TOOLS).sort());
});

describe.each([
  ["a dispatcher, over Connect", () => fleet.cluster.url, createConnectTransport],
  ["a dispatcher, over gRPC", () => fleet.cluster.url, createGrpcTransport],
  ["the registry", () => fleet.cluster.registries[0].url, createConnectTransport],
])("%s", (_, urlOf, createTransport) => {
  let transport;
  beforeAll(() => {
    const sessionManager = new Http2SessionManager(urlOf());
    cleanups.push(() => sessionManager.abort());
    transport = createTransport({ baseUrl: urlOf(), httpVersion: "2", sessionManager });
  });

  test.each(METHODS.map((method) => [method.name, method]))("%s", async (name, method) => {
    for (const who of EVERYONE) {
      const { verdict, text } = await attempt(transport, method, who);
      expect([who, verdict]).toEqual([who, verdictFor(who, RPCS[name][0])]);
      if (who === "outsider" || verdict !== "let in") expect(text).not.toContain(SECRET);
    }
  });
});

test("the requests do find the default tenant's things when they come from inside it", async () => {
  const transport = createConnectTransport({ baseUrl: fleet.cluster.url, httpVersion: "1.1" });
  const telling = [
    "Discover",
    "DiscoverLabels",
    "GetDeviceStatus",
    "Subscribe",
    "AwaitReplies",
    "Invoke",
    "ReadAudit",
    "ListTokens",
    "ListGuards",
    "ReadHistory",
    "ListRooms",
    "ListSchedules",
    "GetSchedule",
    "GetState",
    "ListState",
    "WaitForState",
  ];
  for (const method of METHODS.filter(({ name }) => telling.includes(name))) {
    expect([method.name, (await attempt(transport, method, "admin")).text]).toEqual([
      method.name,
      expect.stringContaining(SECRET),
    ]);
  }
});

test.each(EVERYONE)("MCP as %s", async (who) => {
  if (STRANGERS.includes(who) || who === "invite" || who === "grant") {
    const { url } = await gatewayOf(fleet.cluster);
    for (const name of Object.keys(TOOLS)) {
      const body = JSON.stringify({
        jsonrpc: "2.0",
        id: 1,
        method: "tools/call",
        params: { name, arguments: TOOLS[name][1]() },
      });
      expect((await fetch(`${url}/mcp`, { method: "POST", headers: bearer(who), body })).status).toBe(401);
    }
    return;
  }
  const host = await connectMcp(fleet.cluster, "http", { token: tokens[who] });
  for (const [name, [allowed, args]] of Object.entries(TOOLS)) {
    if (who === "viewer" && !declareTools().some((tool) => tool.name === name)) {
      await expect(host.call(name, args())).rejects.toThrow("There is no tool");
      continue;
    }
    const { answer, text } = await host.call(name, args());
    const code = answer.error?.code ?? "let in";
    const verdict = ["no_match", "not_found", "timeout", "conflict"].includes(code) ? "let in" : code;
    expect([name, verdict]).toEqual([name, verdictFor(who, allowed)]);
    if (who === "outsider") expect(text).not.toContain(SECRET);
  }
  await host.close();
});

test.each(EVERYONE)("the WebSocket as %s", async (who) => {
  const address = `${fleet.cluster.url.replace("http", "ws")}/fleetcall.v1.DeviceService/Attach`;
  const socket = new WebSocket(address, "fleetcall.v1.json", { headers: bearer(who) });
  const verdict = await new Promise((resolve) => {
    socket.on("open", () => socket.send(JSON.stringify({ hello: { deviceId: who, ephemeral: true } })));
    socket.on("message", (message) => resolve(JSON.parse(String(message)).welcome ? "let in" : String(message)));
    socket.on("error", ({ message }) =>
      resolve(/401/.test(message) ? "unauthenticated" : /403/.test(message) && "permission_denied"),
    );
  });
  socket.terminate();
  expect(verdict).toBe(verdictFor(who, RPCS.Attach[0]));
});

test("only those who may call have reached the handler", () => {
  expect([...callers].sort()).toEqual(AGENTS.toSorted());
});
