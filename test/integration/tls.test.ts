import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { get } from "node:https";
import { connect as connectTcp } from "node:net";
import { join } from "node:path";
import { createServer } from "node:tls";
import { afterAll, beforeAll, describe, expect, test } from "@jest/globals";
import { connect } from "fleetcall";
import { rpc, startDevice } from "fleetcall/edge";
import { makeAuthority } from "../support/certificates.ts";
import { runCli } from "../support/cli.ts";
import { type Cluster, startCluster } from "../support/cluster.ts";
import { addGateway, startStdioHost } from "../support/mcp.ts";
import { scratchFolders } from "../support/scratch.ts";
import { codeOf } from "../support/tokens.ts";
import { makeOperator } from "../support/nats-jwt.ts";

const folder = scratchFolders();
const lamp = (id: string) => ({ id, functions: { who: rpc({ handler: (_, { caller }) => caller.name }) } });

describe("with an authority, client certificates, and TLS and a password to NATS", () => {
  let cluster: Cluster;
  let authority, server, client, stranger;
  beforeAll(async () => {
    authority = await makeAuthority(folder(), "ours");
    [server, client] = [await authority.issue("server"), await authority.issue("client")];
    stranger = await (await makeAuthority(folder(), "theirs")).issue("client");
    cluster = await startCluster({
      natsConfig: `tls { cert_file: "${server.certFile}", key_file: "${server.keyFile}", ca_file: "${authority.caFile}", verify: true }
        authorization { user: "fleet", password: "p@ss:/word" }`,
      env: {
        FLEETCALL_TLS_CERT: server.certFile,
        FLEETCALL_TLS_KEY: server.keyFile,
        FLEETCALL_TLS_CA: authority.caFile,
        FLEETCALL_TLS_CLIENT_CA: authority.caFile,
        FLEETCALL_NATS_CA: authority.caFile,
        FLEETCALL_NATS_CERT: client.certFile,
        FLEETCALL_NATS_KEY: client.keyFile,
        FLEETCALL_NATS_USER: "fleet",
        FLEETCALL_NATS_PASSWORD: "p@ss:/word",
        FLEETCALL_AUTH_TIMEOUT: "3s",
      },
    });
  });
  afterAll(() => cluster?.stop());

  test.each(["http2", "websocket"] as const)("a device on %s is found and called", async (transport) => {
    const connection = {
      url: cluster.url,
      token: cluster.token,
      tls: { ca: authority.ca, cert: client.cert, key: client.key },
    };
    const device = await startDevice(lamp(transport), { ...connection, transport });
    expect(cluster.url).toMatch(/^https:/);
    expect((await device.fleet.discover(`device(${transport})`)).matched).toBe(1);
    expect(await device.fleet.invoke(`device(${transport}).function(who)`)).toMatchObject({ result: "admin" });
    await device.stop();
  });

  test("the command line takes its trust from the environment, and the gateway serves TLS too", async () => {
    const env = {
      FLEETCALL_CA: authority.caFile,
      FLEETCALL_CLIENT_CERT: client.certFile,
      FLEETCALL_CLIENT_KEY: client.keyFile,
    };
    const { stdout } = await runCli(["whoami", "--url", cluster.url, "--token", cluster.token], { env });
    expect(JSON.parse(stdout).name).toBe("admin");
    const gateway = await addGateway(cluster);
    const [answer] = await once(
      get(`${gateway.url}/readyz`, { ca: authority.ca, cert: client.cert, key: client.key, agent: false }),
      "response",
    );
    expect(answer.resume().statusCode).toBe(200);
    expect((await fetch(`${gateway.url.replace("https", "http")}/mcp`)).status).toBe(403);
  });

  test("no certificate, a stranger's, no trust and cleartext all fail", async () => {
    const { ca } = authority;
    const attempts = [
      { tls: { ca } },
      { tls: { ca, cert: stranger.cert, key: stranger.key } },
      { tls: { cert: client.cert, key: client.key } },
      { url: cluster.url.replace("https", "http") },
    ];
    const clients = attempts.map((options) => connect({ url: cluster.url, token: cluster.token, ...options }));
    const codes = await Promise.all(clients.map((each) => codeOf(each.invoke("function(who)"))));
    expect(codes).toEqual(["connection_error", "connection_error", "connection_error", "permission_denied"]);
    await Promise.all(clients.map((each) => each.close()));
  });

  test.concurrent.each(["", "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", "POST /x HTTP/1.1\r\nhost: a\r\n", "\x16\x03\x01"])(
    "a connection that sends %j and no token is dropped",
    async (bytes) => {
      const socket = connectTcp(Number(new URL(cluster.url).port), "127.0.0.1").on("error", () => {});
      socket.resume().write(bytes);
      await new Promise((resolve) => socket.on("close", resolve));
      expect(socket.destroyed).toBe(true);
    },
  );
});

test.each(["client", "http2", "websocket"] as const)(
  "a %s sends nothing to a server with another certificate",
  async (kind) => {
    const authority = await makeAuthority(folder(), "any");
    const [expected, impostor] = [await authority.issue("expected"), await authority.issue("impostor")];
    let heard = 0;
    const server = createServer({ ...impostor, ALPNProtocols: ["h2", "http/1.1"] }, (socket) =>
      socket.on("error", () => {}).on("data", (chunk) => (heard += chunk.length)),
    );
    await once(server.listen(0, "127.0.0.1"), "listening");
    const tls = { fingerprint: new X509Certificate(expected.cert).fingerprint256 };
    const connection = { url: `https://127.0.0.1:${server.address().port}`, token: "secret", tls };
    const giveUp = new AbortController();
    const error = await new Promise<Error>((resolve) => {
      const onConnection = (status) => resolve(status.error);
      if (kind === "client") connect(connection).access.whoami().catch(resolve);
      else
        startDevice(lamp("a"), { ...connection, transport: kind, signal: giveUp.signal, onConnection }).catch(() => {});
    });
    giveUp.abort();
    await new Promise((resolve) => server.close(resolve));
    expect(error.message).toContain("expected fingerprint");
    expect(heard).toBe(0);
  },
);

test.each([
  ["dispatcher", ["--host", "0.0.0.0"], "cleartext"],
  ["gateway", ["--host", "0.0.0.0"], "cleartext"],
  ["registry", ["--nats-url", "nats://nats.invalid:4222"], "NATS is beyond loopback"],
  ["registry", ["--tls-cert", "/no/such/file"], "--tls-cert is not valid"],
])("serve %s %j does not start", async (role, flags, message) => {
  const { code, stderr } = await runCli(["serve", role, "--port", "0", ...flags], {
    env: { FLEETCALL_ADMIN_TOKEN: "x" },
  });
  expect([code, stderr]).toEqual([1, expect.stringContaining(message)]);
});

test("the services take a NATS credentials file", async () => {
  const { config, creds } = makeOperator();
  const file = join(folder(), "user.creds");
  writeFileSync(file, creds);
  const cluster = await startCluster({ natsConfig: config, env: { FLEETCALL_NATS_CREDS: file } });
  const fleet = connect({ url: cluster.url, token: cluster.token });
  expect(
    await codeOf(
      fleet.access.createToken("a", { role: "viewer" }).finally(() => Promise.all([fleet.close(), cluster.stop()])),
    ),
  ).toBe("ok");
});

describe("up --lan", () => {
  const [host, guest] = [{ FLEETCALL_HOME: folder() }, { FLEETCALL_HOME: folder() }];
  const run = async (env, ...args: string[]) => JSON.parse((await runCli(args, { env })).stdout);
  let status;
  beforeAll(async () => (status = await run(host, "up", "--detach", "--port", "0", "--lan", "--no-announce")));
  afterAll(() => runCli(["down"], { env: host }));

  test("invite and join give another home a pinned token of the invite's role", async () => {
    const url = status.url.replace("http", "https");
    const invite = await run(host, "invite", "--role", "viewer", "--public-url", url);
    expect(invite.fingerprint).toBe(status.lan.fingerprint);
    expect((await run(host, "join", invite.code)).error.code).toBe("conflict");
    expect(await run(guest, "join", invite.link, "--name", "guest")).toMatchObject({
      name: "guest",
      role: "viewer",
      url,
    });
    expect(statSync(join(guest.FLEETCALL_HOME, "client.json")).mode & 0o777).toBe(0o600);
    expect(await run(guest, "discover", "device(*)")).toMatchObject({ matched: 0 });
    expect((await run(guest, "invoke", "function(estop)")).error.code).toBe("permission_denied");
    expect((await runCli(["up", "--detach", "--port", "0"], { env: guest })).stderr).toContain("has joined another");

    await run(host, "token", "revoke", "guest");
    expect((await run(guest, "whoami")).error.message).toContain("revoked");
    const { stdout } = await runCli(["audit", "--caller", "guest", "--refused"], {
      env: { ...host, FLEETCALL_OUTPUT: "text" },
    });
    expect(stdout).toMatch(/guest +invoke +refused: permission_denied/);
    expect((await runCli(["invite"], { env: { ...host, FLEETCALL_OUTPUT: "text" } })).stdout).toMatch(
      /█[^]*fleetcall join fcj1\./,
    );
  });

  test("token create takes every bound, and no secret is stored or logged", async () => {
    const bounds = [
      "--allow",
      "device(a)",
      "--id",
      "cam-*",
      "--label",
      "zone=a",
      "--label",
      "zone=b",
      "--max-targets",
      "5",
      "--rate",
      "60/m",
    ];
    const made = await run(
      host,
      "token",
      "create",
      "cams",
      "--role",
      "device",
      "--tenant",
      "acme",
      "--expires-in",
      "1d",
      ...bounds,
    );
    const { token, ...listed } = made;
    expect(listed).toMatchObject({
      allow: ["device(a)"],
      ids: ["cam-*"],
      labels: { zone: ["a", "b"] },
      max_targets: 5,
      rate: { calls: 60, period: 60 },
    });
    expect(await run(host, "token", "list", "--tenant", "acme")).toEqual({ tokens: [listed] });
    const files = readdirSync(host.FLEETCALL_HOME, { recursive: true, withFileTypes: true }).filter((entry) =>
      entry.isFile(),
    );
    const kept = files.map((file) => readFileSync(join(file.parentPath, file.name), "latin1")).join();
    expect([kept.includes("cam-*"), kept.includes(token.split(".")[0])]).toEqual([true, false]);
  });

  test("fleetcall mcp acts under a token of its own, which hosts share", async () => {
    const device = await startDevice(
      lamp("lamp"),
      JSON.parse(readFileSync(join(host.FLEETCALL_HOME, "client.json"), "utf8")),
    );
    const hosts = await Promise.all([startStdioHost(host), startStdioHost(host)]);
    for (const each of hosts)
      expect((await each.call("invoke", { selector: "function(who)" })).answer.result).toBe("mcp");
    await Promise.all([device.stop(), ...hosts.map((each) => each.close())]);
  });
});
