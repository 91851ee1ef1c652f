import { writeFileSync } from "node:fs";
import { describe, expect, test } from "@jest/globals";
import { connect } from "fleetcall";
import { type ConnectionStatus, startDevice } from "fleetcall/edge";
import { runCli } from "../support/cli.ts";
import { useFleet } from "../support/fleet.ts";
import { bareNginx, documented, UPGRADE, useProxies } from "../support/proxies.ts";
import { scratchFolders } from "../support/scratch.ts";
import { until } from "../support/until.ts";
import { runMainJob } from "./main-job.ts";

const fleet = useFleet();
const proxies = useProxies();
const newFolder = scratchFolders();

const PASS = "location / { proxy_pass http://127.0.0.1:7470; }";
const GRPC = "location / { grpc_pass grpc://127.0.0.1:7470; }";
const BARE_HAPROXY = `defaults
  mode http
  timeout connect 5s
  timeout client 50s
  timeout server 50s
listen fleet
  bind :443 ssl crt /etc/fleet/both.pem alpn h2,http/1.1
  server dispatcher 127.0.0.1:7470`;

async function behind(program: "nginx" | "haproxy", config: string) {
  const { url, ca, caFile, running } = await proxies[program](config, { dispatcher: fleet.cluster.url });
  return { connection: { url, token: fleet.cluster.token, tls: { ca } }, caFile, running };
}

const outagesOf = (statuses: ConnectionStatus[]) =>
  statuses.flatMap((each) => (each.state === "offline" ? each.error.message : []));

test.each([
  ["the documented proxy_pass", "nginx", documented("proxy_pass"), ["auto", "websocket"]],
  ["the documented grpc_pass", "nginx", documented("grpc_pass"), ["auto", "http2"]],
  ["the documented HAProxy", "haproxy", documented("HAProxy"), ["http2", "websocket"]],
  ["proxy_pass over cleartext", "nginx", bareNginx("", `${UPGRADE} ${PASS}`), ["auto"]],
  ["proxy_pass with TLS and no HTTP/2", "nginx", bareNginx("ssl", `${UPGRADE} ${PASS}`), ["auto"]],
  ["HAProxy's defaults", "haproxy", BARE_HAPROXY, ["auto"]],
  ["cleartext grpc_pass", "nginx", bareNginx("http2", `client_max_body_size 0; ${GRPC}`), ["auto"]],
  ["HAProxy with only HTTP/2 to its server", "haproxy", `${BARE_HAPROXY} proto h2`, ["auto"]],
] as const)("the main job works behind %s", async (_, program, config, transports) => {
  const { connection } = await behind(program, config);
  for (const transport of transports) await runMainJob({ ...connection, transport });
});

test("a device gets past a proxy that never answers a WebSocket's handshake", async () => {
  // With this rate, nginx takes minutes to send its headers.
  const stall = "location /stall { limit_rate 1; return 200; }";
  const routes = `if ($http_upgrade) { rewrite ^ /stall; } ${stall} ${GRPC}`;
  const { connection } = await behind("nginx", bareNginx("ssl http2", routes));
  const statuses: ConnectionStatus[] = [];
  await fleet.device({ id: "stalled" }, 0, { ...connection, onConnection: (each) => statuses.push(each) });
  expect(outagesOf(statuses)).toEqual([]);
});

test("the main job works under a path", async () => {
  const { connection } = await behind(
    "nginx",
    bareNginx("", `${UPGRADE} location /a/b/ { proxy_pass http://127.0.0.1:7470/; }`),
  );
  await runMainJob({ ...connection, url: `${connection.url}/a/b` });
});

test.each([
  ["nginx", bareNginx("ssl http2", GRPC)],
  ["haproxy", BARE_HAPROXY],
] as const)(
  "behind %s, a stop passes more waiting calls than one connection takes, and none fails",
  async (program, config) => {
    const { connection } = await behind(program, config);
    let [release, waiting] = [() => {}, 0];
    const released = new Promise<void>((resolve) => (release = resolve));
    await fleet.device({
      id: "busy",
      functions: { wait: { handler: () => (waiting++, released) }, estop: { handler: () => release() } },
    });
    const client = connect(connection);
    const waits = Array.from({ length: 300 }, () => client.invoke("function(wait)"));
    await until("all are running", () => waiting === 300);
    expect((await client.invoke("device(busy).function(estop)")).success).toBe(true);
    expect((await Promise.all(waits)).filter(({ success }) => !success)).toEqual([]);
    // nginx closes a connection after 1,000 requests.
    const more = async () => {
      for (let turn = 0; turn < 300; turn++) expect((await client.invoke("function(wait)")).success).toBe(true);
    };
    await Promise.all(Array.from({ length: 8 }, more));
    expect(waiting).toBe(2700);
    await client.close();
  },
);

test("the command line falls back, says so once, and remembers it", async () => {
  const { connection, caFile } = await behind("nginx", bareNginx("ssl", PASS));
  const env = {
    FLEETCALL_HOME: newFolder(),
    FLEETCALL_URL: connection.url,
    FLEETCALL_TOKEN: connection.token,
    FLEETCALL_CA: caFile,
  };
  expect(await runCli(["whoami"], { env })).toMatchObject({
    code: 0,
    stderr: expect.stringContaining("HTTP/1.1 is used"),
  });
  expect(await runCli(["whoami"], { env })).toMatchObject({ code: 0, stderr: "" });
  const { code, stderr } = await runCli(["whoami", "--transport", "http2"], { env });
  expect([code === 0, stderr]).toEqual([
    false,
    expect.stringContaining('does not speak HTTP/2: use the transport "auto"'),
  ]);
});

describe("what cannot work names the setting", () => {
  test.each(["", "ssl http2"])("a device behind proxy_pass with no Upgrade header, listen %j", async (listen) => {
    const { connection } = await behind("nginx", bareNginx(listen, PASS));
    const [statuses, giveUp] = [[] as ConnectionStatus[], new AbortController()];
    const onConnection = (status: ConnectionStatus) => (statuses.push(status), giveUp.abort());
    await expect(startDevice({ id: "lost" }, { ...connection, onConnection, signal: giveUp.signal })).rejects.toThrow(
      /stopped/,
    );
    expect(outagesOf(statuses)).toEqual([expect.stringContaining("proxy_set_header Upgrade $http_upgrade")]);
  });

  test("a call that outlasts the proxy's time-out, and one past its body limit", async () => {
    const { connection } = await behind(
      "nginx",
      bareNginx("", `proxy_read_timeout 1s; client_max_body_size 100k; ${PASS}`),
    );
    let runs = 0;
    const handler = (_, { signal }) => (runs++, new Promise((resolve) => signal.addEventListener("abort", resolve)));
    await fleet.device({ id: "slow", functions: { hang: { handler } } });
    const client = connect(connection);
    await expect(client.invoke("function(hang)", { map: "m".repeat(200_000) })).rejects.toMatchObject({
      code: "limit_exceeded",
      message: expect.stringContaining("client_max_body_size"),
      details: { sent: false },
    });
    await expect(client.invoke("function(hang)")).rejects.toMatchObject({
      message: expect.stringMatching(/proxy_read_timeout.*may have run/),
      details: { sent: true },
    });
    expect(runs).toBe(1);
    await client.close();
  });
});

test.each([
  ["http2", "ssl http2", `grpc_read_timeout 1500ms; ${GRPC}`],
  ["websocket", "", `proxy_read_timeout 1500ms; ${UPGRADE} ${PASS}`],
] as const)(
  "a device on %s beats faster than an idle time-out that is too short, and names it",
  async (transport, listen, body) => {
    const { connection } = await behind("nginx", bareNginx(listen, body));
    const [statuses, warnings] = [[] as ConnectionStatus[], [] as string[]];
    const onError = (error: Error) => warnings.push(error.message);
    await fleet.device({ id: "quiet" }, 0, {
      ...connection,
      transport,
      onError,
      onConnection: (each) => statuses.push(each),
    });
    await until("it has learnt", () => warnings.length > 0 && statuses.at(-1).state === "online", 50_000);
    const [settledAtMs, outages] = [performance.now(), outagesOf(statuses).length];
    await until("two time-outs have passed", () => performance.now() - settledAtMs > 3500);
    expect([warnings, outagesOf(statuses).length]).toEqual([[expect.stringContaining("proxy_read_timeout")], outages]);
  },
);

test.each(["proxy_pass", "grpc_pass"])(
  "behind %s, a dispatcher's restart is not blamed on the transport",
  async (title) => {
    const dispatcher = await fleet.cluster.add("dispatcher");
    const { url, ca } = await proxies.nginx(documented(title), { dispatcher: dispatcher.url });
    const statuses: ConnectionStatus[] = [];
    await fleet.device({ id: "loyal" }, 0, { url, tls: { ca }, onConnection: (each) => statuses.push(each) });
    await dispatcher.kill();
    await until("it is offline", () => statuses.length > 1);
    await dispatcher.start();
    await until("it is back", () => statuses.at(-1).state === "online");
    expect(outagesOf(statuses).filter((message) => /transport|WebSockets/.test(message))).toEqual([]);
    await dispatcher.kill();
  },
);

describe("behind grpc_pass with its default body limit", () => {
  async function camera(id: string) {
    const { connection } = await behind("nginx", bareNginx("ssl http2", GRPC));
    const [statuses, warnings, snaps] = [[] as ConnectionStatus[], [] as string[], [] as number[]];
    const device = await fleet.device(
      {
        id,
        functions: { snap: { handler: ({ bytes }) => (snaps.push(bytes), "x".repeat(bytes)) } },
        events: { frame: {} },
      },
      0,
      {
        ...connection,
        onConnection: (status) => statuses.push(status),
        onError: (error: Error) => warnings.push(error.message),
      },
    );
    return { device, statuses, warnings, snaps };
  }

  test("a result that is too large fails once, and smaller ones then arrive with no outage", async () => {
    const { statuses, warnings, snaps } = await camera("camera");
    const snap = (bytes: number) => fleet.clients[0].invoke("function(snap)", { bytes });
    expect(await snap(2_000_000)).toMatchObject({
      outcome: "failed",
      error: { code: "limit_exceeded", message: expect.stringMatching(/function ran.*client_max_body_size 0/) },
    });
    expect(warnings).toEqual([expect.stringContaining("client_max_body_size 0")]);
    for (let turn = 0; turn < 5; turn++) expect(((await snap(600_000)).result as string).length).toBe(600_000);
    expect(outagesOf(statuses)).toHaveLength(2);
    expect(snaps).toHaveLength(6);
  });

  test("a flood of events arrives whole and in order", async () => {
    const { device, statuses } = await camera("streamer");
    const frames = fleet.clients[0].subscribe("device(streamer).event(frame)");
    await frames.ready;
    const numbers = Array.from({ length: 100 }, (_, number) => number);
    for (const number of numbers) device.emit("frame", { number, data: "x".repeat(50_000) });
    const heard = [];
    for await (const { payload } of frames) if (heard.push(payload["number"]) === numbers.length) break;
    expect(heard).toEqual(numbers);
    expect(outagesOf(statuses).length).toBeLessThanOrEqual(3);
  });
});

describe.each([401, 403, 404, 502])("a proxy's own %i", (status) => {
  test.each([
    ["http2", "ssl http2", GRPC],
    ["websocket", "ssl", `${UPGRADE} ${PASS}`],
  ] as const)("never ends a device on %s", async (transport, listen, pass) => {
    const flag = `${newFolder()}/open`;
    const { connection } = await behind("nginx", bareNginx(listen, `if (!-f ${flag}) { return ${status}; } ${pass}`));
    const statuses: ConnectionStatus[] = [];
    const starting = fleet.device({ id: "patient" }, 0, {
      ...connection,
      transport,
      onConnection: (each) => statuses.push(each),
    });
    await until("it is turned away", () => statuses.length > 0);
    writeFileSync(flag, "");
    await starting;
    expect(statuses).toMatchObject([
      { state: "offline", error: { code: "connection_error", message: expect.stringContaining(`HTTP ${status}`) } },
      { state: "online" },
    ]);
  });

  test("sends a client to its next URL only if the call cannot have run", async () => {
    const { connection } = await behind("nginx", bareNginx("", `return ${status};`));
    let runs = 0;
    await fleet.device({ id: "lamp", functions: { on: { handler: () => ++runs } } });
    const client = connect({ ...connection, url: [connection.url, fleet.cluster.url] });
    const ending = await client.invoke("function(on)").catch((error) => error.details);
    expect([ending, runs]).toMatchObject(status === 502 ? [{ sent: true }, 0] : [{ success: true }, 1]);
    await client.close();
  });
});
