import { describe, expect, test } from "@jest/globals";
import { connect, join } from "fleetcall";
import { event, rpc } from "fleetcall/edge";
import { inviteCode } from "../../core/access/secrets.ts";
import { useFleet } from "../support/fleet.ts";
import { gatewayOf } from "../support/mcp.ts";
import { codeOf, collect, useTokens } from "../support/tokens.ts";
import { until } from "../support/until.ts";

const fleet = useFleet({ dispatchers: 2, registries: 2 });
const tokenFor = useTokens(fleet);
const admin = () => fleet.clients[0];
const ran: string[] = [];

const rig = (id: string, location: string) => ({
  id,
  labels: { location },
  ephemeral: true,
  events: { reading: event({ labels: { modality: "thermal" } }), alarm: event() },
  functions: {
    read: rpc({ labels: { direction: "read" }, handler: (_, { caller }) => caller }),
    move: rpc({ labels: { direction: "write" }, handler: () => ran.push(id) }),
  },
});

describe("a narrowed token", () => {
  const allow = [
    "device(location:lab-A/*).function(direction:read)",
    "device(location:lab-A/*).event(modality:thermal)",
  ];

  test("reads one lab, moves nothing, and knows of no other device", async () => {
    const [inside, outside] = await Promise.all([
      fleet.device(rig("rig-1", "lab-A/1")),
      fleet.device(rig("vault-1", "vault/1"), 1),
    ]);
    const { client } = await tokenFor("reader", { role: "agent", allow }, 1);
    const events = client.subscribe("event(*)");
    await events.ready;
    const theirs = await admin().invokeMany("function(read)");

    expect(await client.invoke("function(read)")).toMatchObject({
      result: { name: "reader", role: "agent", tenant: "default" },
    });
    expect(await client.invoke("function(move)")).toMatchObject({ success: false, outcome: "denied" });
    expect(await client.invoke("function(move)", {}, { idempotencyKey: "k" })).toMatchObject({ outcome: "denied" });
    expect(await client.invokeDeviceWithFallback(["rig-1"], "move")).toMatchObject({ success: false });
    for (const options of [{}, { maxConcurrency: 1 }, { queueForMs: 1000 }]) {
      expect(await client.invokeMany("function(*)", {}, options)).toMatchObject({
        candidates: 2,
        counts: { succeeded: 1, denied: 1 },
      });
    }
    expect(ran).toEqual([]);

    const told = await Promise.all(
      [
        client.discover("device(*)", { includeOffline: true }),
        client.discover("function(*)"),
        client.discover("device(vauld-1)"),
        client.discover("device(location:vaul)"),
        client.discoverLabels(),
        client.discoverLabels({ key: "device.location" }),
        client.getDeviceStatus("vauld-1"),
        client.invoke("device(vauld-1).function(read)"),
        client.operations(),
        client.awaitReplies(theirs.correlation_id),
      ].map((work) => work.catch((error) => ({ code: error.code, message: error.message, ...error.details }))),
    );
    expect(JSON.stringify(told)).not.toContain("vault");
    expect(told).toMatchObject([
      { matched: 1 },
      { matched: 2 },
      {},
      {},
      { total_devices: 1 },
      { axis_total: 1 },
      {},
      {},
      {},
      { code: "not_found" },
    ]);
    expect(await codeOf(client.getDeviceStatus("vault-1"))).toBe("not_found");
    expect((await admin().discover("device(vauld-1)")).hint).toContain("vault-1");

    const all = admin().subscribe("event(reading)");
    await all.ready;
    outside.emit("reading");
    await collect(all, 1);
    inside.emit("alarm");
    inside.emit("reading");
    expect(await collect(events, 1)).toMatchObject([{ device_id: "rig-1", event: "reading" }]);
  });

  test("does not inherit the operations of an earlier token with its name", async () => {
    await fleet.device(rig("vault-2", "vault/2"));
    const wide = await tokenFor("rotated", { role: "agent" });
    const { correlation_id } = await wide.client.invokeMany("function(read)", {}, { idempotencyKey: "k" });
    await admin().access.revokeToken("rotated");
    const { client } = await tokenFor("rotated", { role: "agent", allow });
    expect(await codeOf(client.awaitReplies(correlation_id))).toBe("not_found");
    expect(await codeOf(client.invokeMany("function(read)", {}, { idempotencyKey: "k" }))).toBe("conflict");
    expect(await codeOf(wide.client.access.whoami())).toBe("unauthenticated");
  });

  test("keeps to its size and its rate, and can still cancel", async () => {
    await Promise.all(["a", "b"].map((id) => fleet.device(rig(id, "lab-A/1"))));
    const { client } = await tokenFor("small", {
      role: "agent",
      maxTargets: 1,
      rate: { calls: 3, periodMs: 3_600_000 },
    });
    await expect(client.invokeMany("function(move)")).rejects.toThrow("1 targets a call");
    await expect(client.invokeDeviceWithFallback(["a", "b"], "move")).rejects.toThrow("1 targets a call");
    const { correlation_id } = await client.broadcast("device(a).function(read)");
    await expect(client.invoke("device(a).function(move)")).rejects.toThrow("3 calls in 3600 s");
    expect(await codeOf(client.cancel(correlation_id))).toBe("ok");
    expect(await codeOf(client.cancel((await admin().broadcast("function(read)")).correlation_id))).toBe(
      "permission_denied",
    );
    expect(ran).toEqual([]);
  });
});

test.each([
  [{ role: "king" }, "not a role"],
  [{ role: "agent", allow: ["device()"] }, "write `*`"],
  [{ role: "agent", allow: [] }, "at least one"],
  [{ role: "admin", allow: ["device(a)"] }, "cannot be narrowed"],
  [{ role: "device", ids: ["a],b"] }, "not a device id"],
  [{ role: "viewer", tenant: "a.>" }, "not a tenant"],
  [{ role: "viewer", expiresInMs: 0 }, "longer than 0"],
])("a token with %j is refused", async (options, message) => {
  await expect(admin().access.createToken("wrong", options)).rejects.toThrow(message);
});

test("of many who ask for one name, one gets it, and the first admin's is never free", async () => {
  const codes = await Promise.all(
    [0, 1, 0, 1].map((at) => codeOf(fleet.clients[at].access.createToken("once", { role: "viewer" }))),
  );
  expect(codes.sort()).toEqual(["conflict", "conflict", "conflict", "ok"]);
  expect(await codeOf(admin().access.createToken("admin", { role: "viewer" }))).toBe("conflict");
});

test("a device keeps to its ids, its pinned labels and what it is allowed", async () => {
  const { token, client } = await tokenFor("cams", { role: "device", ids: ["cam-*"], labels: { location: "yard" } });
  await fleet.device(rig("arm", "lab-A/1"));
  await expect(fleet.device(rig("arm", "lab-A/1"), 1, { token })).rejects.toThrow('attach as "arm", only as "cam-*"');
  await fleet.device({ ...rig("cam-1", "lab-A/1"), status: { location: "lab-A/1" } }, 1, { token });
  expect((await admin().discover("device(location:lab-A/*)")).results).toMatchObject([{ device_id: "arm" }]);
  expect((await admin().getDeviceStatus("cam-1")).labels).toEqual({ location: "yard" });
  expect(await codeOf(client.invoke("device(arm).function(read)"))).toBe("permission_denied");

  const granted = await tokenFor("monitor", { role: "device", allow: ["device(arm).function(read)"] });
  const monitor = await fleet.device({ id: "monitor", ephemeral: true }, 0, { token: granted.token });
  expect(await monitor.fleet.invoke("function(read)")).toMatchObject({ device_id: "arm", result: { role: "device" } });
  expect(await monitor.fleet.invoke("function(move)")).toMatchObject({ outcome: "denied" });
});

test("two tenants have the same id, and nothing else in common", async () => {
  const { token, client } = await tokenFor("boss", { role: "admin", tenant: "acme" });
  await fleet.device(rig("twin", "ours"));
  await fleet.device(rig("twin", "theirs"), 1, { token });
  expect((await client.getDeviceStatus("twin")).labels.location).toBe("theirs");
  expect((await admin().getDeviceStatus("twin")).labels.location).toBe("ours");
  const { correlation_id, results } = await client.invokeMany("function(read)");
  expect(results).toMatchObject([{ result: { tenant: "acme" } }]);
  expect(await codeOf(admin().awaitReplies(correlation_id))).toBe("not_found");
  expect((await client.access.listTokens()).tokens).toMatchObject([{ name: "boss" }]);
  expect((await collect(client.access.audit())).map(({ action }) => action).sort()).toEqual([
    "create_token",
    "invoke_many",
  ]);
  const tenant = "default";
  const { access } = client;
  for (const work of [
    () => access.createToken("spy", { role: "admin", tenant }),
    () => access.invite({ role: "admin", tenant }),
    () => access.listTokens({ tenant }),
    () => access.revokeToken("reader", { tenant }),
    () => collect(access.audit({ tenant })),
  ]) {
    expect(await codeOf(work())).toBe("permission_denied");
  }
});

test.each(["revoked", "expired"])("a token that is %s loses its streams on every replica", async (how) => {
  const gateway = await gatewayOf(fleet.cluster);
  await fleet.device({ id: "slow", ephemeral: true, functions: { wait: rpc({ handler: () => null }) } });
  const { token, client } = await tokenFor(
    how,
    { role: "operator", ids: ["mine-*"], expiresInMs: how === "expired" ? 4000 : undefined },
    1,
  );
  const devices = [
    await fleet.device({ id: "mine-1", ephemeral: true }, 0, { token, transport: "http2" }),
    await fleet.device({ id: "mine-2", ephemeral: true }, 1, { token, transport: "websocket" }),
  ];
  const { correlation_id } = await client.broadcast("function(wait)", {}, { fireInMs: 600_000 });
  const streams = [
    client.subscribe("event(*)"),
    client.access.audit({ follow: true }),
    client.subscribe(`correlation:${correlation_id}`),
  ];
  await Promise.all(streams.map(({ ready }) => ready));
  const headers = { authorization: `Bearer ${token}`, "mcp-session-id": "one" };
  const notices = await fetch(`${gateway.url}/mcp`, { headers: { ...headers, accept: "text/event-stream" } });
  const unary = fetch(`${fleet.cluster.url}/fleetcall.v1.RepliesService/AwaitReplies`, {
    method: "POST",
    headers: { ...headers, "content-type": "application/json" },
    body: JSON.stringify({ correlationId: correlation_id, timeoutMs: 600_000 }),
  }).then(
    ({ ok }) => ok,
    () => false,
  );
  const ends = streams.map((stream) => codeOf(collect(stream)));

  if (how === "revoked") await admin().access.revokeToken(how);
  expect(await Promise.all(ends)).toEqual(streams.map(() => "unauthenticated"));
  for (const device of devices) expect((await device.closed)?.message).toContain(how);
  expect(notices.status).toBe(200);
  await notices.text();
  expect(await unary).toBe(false);
  await until("its devices are gone", async () => (await admin().discover("device(mine-*)")).matched === 0);
  expect((await admin().access.listTokens({ includeEnded: true })).tokens).toContainEqual(
    expect.objectContaining({ name: how, state: how }),
  );
});

test("the audit log tells who did what and why, and holds no payload or token", async () => {
  await Promise.all([fleet.device(rig("one", "lab-A/1")), fleet.device(rig("two", "lab-A/2"))]);
  const { token, client } = await tokenFor("model", { role: "agent", allow: ["function(direction:read)"] }, 1);
  const live = admin().access.audit({ caller: "model", follow: true });
  await live.ready;
  await client.invoke("device(one).function(read)", { pin: "hunter2", llm_reasoning: "is it hot?" });
  await client.invoke("device(one).function(move)", {}, { llmReasoning: "cool it" });
  const { correlation_id } = await client.invokeMany(
    "function(*)",
    { pin: "hunter2" },
    { llmReasoning: "x".repeat(9000) },
  );
  await codeOf(client.broadcast("function(nothing)", { llm_reasoning: "a guess" }));
  await client.cancel(correlation_id, { llmReasoning: "enough" });
  for (let n = 0; n < 5; n++) await codeOf(client.access.listTokens());

  const records = await collect(admin().access.audit({ caller: "model" }));
  expect(records).toMatchObject([
    { action: "invoke", role: "agent", subject: "one", function: "read", targets: 1, llm_reasoning: "is it hot?" },
    { action: "invoke", refused: "permission_denied", function: "move", llm_reasoning: "cool it" },
    {
      action: "invoke_many",
      selector: "function(*)",
      targets: 4,
      denied: 2,
      correlation_id,
      llm_reasoning: `${"x".repeat(4096)}…`,
    },
    { action: "broadcast", refused: "no_match", llm_reasoning: "a guess" },
    { action: "cancel", correlation_id, llm_reasoning: "enough" },
    { action: "list_tokens", refused: "permission_denied", address: "127.0.0.1" },
    ...records.slice(6).map(() => ({ action: "list_tokens" })),
  ]);
  expect(records.slice(5).reduce((sum, { times = 1 }) => sum + times, 0)).toBe(5);
  expect(await collect(live, records.length)).toEqual(records);
  expect(await collect(admin().access.audit({ caller: "model", limit: 2 }))).toEqual(records.slice(-2));
  expect(await collect(admin().access.audit({ caller: "model", since: records[2].cursor }))).toEqual(records.slice(3));
  expect(await collect(admin().access.audit({ correlationId: correlation_id }))).toEqual([records[2], records[4]]);
  const everything = await collect(admin().access.audit({ since: new Date(0) }));
  expect(everything).toContainEqual(
    expect.objectContaining({ action: "create_token", caller: "admin", subject: "model" }),
  );
  const written =
    JSON.stringify(everything) +
    [...fleet.cluster.dispatchers, ...fleet.cluster.registries].map(({ log }) => log).join();
  for (const secret of ["hunter2", token, fleet.cluster.token]) expect(written).not.toContain(secret);

  const watcher = await tokenFor("watcher", { role: "operator", allow: ["device(one)"] });
  expect(await collect(watcher.client.access.audit())).toEqual([]);
});

test("tokens outlive a restart, and work while storage is away", async () => {
  const { token } = await tokenFor("lasting", { role: "agent" });
  const late = await fleet.cluster.add("dispatcher");
  const client = connect({ url: late.url, token });
  await fleet.device(rig("near", "lab-A/1"), 0, { url: late.url });
  await fleet.cluster.nats.nodes[0].kill();
  expect(await client.invoke("device(near).function(read)", {}, { llmReasoning: "in the dark" })).toMatchObject({
    success: true,
  });
  await fleet.cluster.nats.nodes[0].start();
  const noted = () => collect(admin().access.audit({ caller: "lasting" })).catch(() => []);
  expect(await until("the record is stored", async () => (await noted())[0])).toMatchObject({
    llm_reasoning: "in the dark",
  });
  await client.close();
});

describe("an invite", () => {
  test("gives as many tokens as it has uses, each with a name of its own", async () => {
    const { code } = await admin().access.invite({ role: "device", uses: 3, labels: { room: "hall" }, tenant: "show" });
    const tries = await Promise.allSettled(Array.from({ length: 6 }, () => join(code)));
    const joined = tries.flatMap((each) => (each.status === "fulfilled" ? each.value : []));
    expect(new Set(joined.map(({ name }) => name)).size).toBe(3);
    expect(joined[0]).toMatchObject({
      role: "device",
      tenant: "show",
      labels: { room: "hall" },
      url: fleet.cluster.url,
    });
    await expect(join(code)).rejects.toThrow("used up");
    await expect(fleet.device({ id: joined[1].name }, 1, { token: joined[0].token })).rejects.toThrow("may not attach");
    await fleet.device({ id: joined[0].name }, 1, { token: joined[0].token });
  });

  test("gives no name that a token or a device has had, and is not spent by the attempt", async () => {
    await fleet.device(rig("taken", "lab-A/1"));
    await admin().access.createToken("former", { role: "agent" });
    await admin().access.revokeToken("former");
    const { code } = await admin().access.invite({ role: "agent" });
    for (const name of ["taken", "former", "admin"]) expect(await codeOf(join(code, { name }))).toBe("conflict");
    expect((await join(code, { suggestedName: "taken" })).name).toMatch(/^taken-/);
  });

  test("ends when it expires or is revoked", async () => {
    await expect(join((await admin().access.invite({ role: "viewer", expiresInMs: 1 })).code)).rejects.toThrow(
      "expired",
    );
    const { code, name } = await admin().access.invite({ role: "viewer" });
    await admin().access.revokeToken(name);
    await expect(join(code)).rejects.toThrow("revoked");
  });

  test("cannot be guessed quickly, and guessing locks no token out", async () => {
    const { code } = await admin().access.invite({ role: "viewer" });
    const codes = await Promise.all(
      Array.from({ length: 30 }, (_, n) => codeOf(join(inviteCode(fleet.cluster.url, `fci_${n}`)))),
    );
    expect(codes.filter((each) => each === "unauthenticated").length).toBeLessThan(15);
    expect(new Set(codes)).toEqual(new Set(["unauthenticated", "limit_exceeded"]));
    expect(code).toMatch(/fci_[0-9a-f]{48}/);
    expect((await admin().access.whoami()).name).toBe("admin");
  });
});
