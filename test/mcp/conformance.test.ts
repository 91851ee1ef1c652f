// The official conformance suite, against a real gateway. The suite sends no token, and calls tools and resources of
// its own. So a proxy adds the token, and turns those names into calls to a device. It changes no answer.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { createServer, request } from "node:http";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, expect, test } from "@jest/globals";
import { rpc, startDevice } from "fleetcall/edge";
import { pickPorts } from "../../cli/local/ports.ts";
import { type Cluster, startCluster } from "../support/cluster.ts";
import { addGateway } from "../support/mcp.ts";
import { scratchFolders } from "../support/scratch.ts";
import { until } from "../support/until.ts";
import { REVISION } from "./hosts.ts";
import { post, register } from "./sign-in.ts";

const newFolder = scratchFolders();
const OLD = "2025-11-25";
const BOTH = [OLD, REVISION];

const APPLY = {
  "server-initialize": [OLD],
  "server-session-lifecycle": [OLD],
  ping: [OLD],
  "resources-subscribe": [OLD],
  "resources-unsubscribe": [OLD],
  "completion-complete": BOTH,
  "tools-list": BOTH,
  "tools-call-simple-text": BOTH,
  "tools-call-image": BOTH,
  "tools-call-error": BOTH,
  "tools-call-with-progress": BOTH,
  "resources-list": BOTH,
  "resources-read-text": BOTH,
  "server-sse-multiple-streams": BOTH,
  "dns-rebinding-protection": BOTH,
  "server-stateless": [REVISION],
  "sep-2164-resource-not-found": [REVISION],
  caching: [REVISION],
  "http-header-validation": [REVISION],
  "tasks-lifecycle": [REVISION],
  "tasks-capability-negotiation": [REVISION],
  "tasks-wire-fields": [REVISION],
  "tasks-request-state-removal": [REVISION],
  "tasks-request-headers": [REVISION],
  "tasks-dispatch-and-envelope": [REVISION],
};

const DO_NOT_APPLY = {
  "fleetcall declares no prompts, logging or skills": /^(prompts-|logging-|tools-call-with-logging$|sep-2640-)/,
  "it asks a client for no input": /^(elicitation-|input-required-|tasks-mrtr-|tools-call-(sampling|elicitation)$)/,
  "it sends no such content":
    /^(tools-call-(audio|embedded-resource|mixed-content)|resources-(read-binary|templates-read))$/,
  "they need a tool with the suite's own schema": /^(json-schema-2020-12|http-custom-header-server-validation)$/,
  "it has no streams to resume, and no task that is notified or required":
    /^(server-sse-polling|tasks-(status-notifications|required-task-error))$/,
};

/** The checks that fail within the scenarios that apply, and why they must. */
const CANNOT_PASS = {
  "sep-2575-server-rejects-undeclared-capability": "it needs a tool that demands a capability",
  "sep-2575-missing-capability-http-400": "it needs a tool that demands a capability",
  "sep-2575-http-server-no-independent-requests-on-stream": "it needs a tool that asks for input",
  "sep-2575-server-no-log-without-loglevel": "it needs a tool that logs",
  "sep-2663-tasks-get-status-failed": "it needs a task that ends in a JSON-RPC error",
  "tasks-result-type-complete-on-non-task-responses": "it needs a tool that asks for input",
  "tasks-headers-tolerate-mcp-method-on-tools-call": "it needs a tool that answers in plain text",
  "sep-2549-prompts-list-caching-hints": "it needs prompts",
};

/** A call becomes a task only after two seconds. */
const asTask = (seconds: number, signal: AbortSignal) =>
  sleep(seconds > 0 ? (seconds + 3) * 1000 : 0, undefined, { signal });
const PIXEL = "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg==";
const FIXTURES = {
  test_simple_text: () => "text",
  test_image_content: () => ({ media_type: "image/png", base64: PIXEL }),
  test_error_handling: () => Promise.reject(new Error("as it should")),
  async *test_tool_with_progress() {
    for (const step of [1, 2, 3]) yield await Promise.resolve(step);
  },
  greet: ({ name }) => `Hello, ${name}!`,
  slow_compute: ({ seconds }, { signal }) => asTask(seconds, signal),
  failing_job: (_params, { signal }) => asTask(1, signal).then(() => Promise.reject(new Error("as it should"))),
};

function forTheDevice(text: string, headers) {
  const message = JSON.parse(text || "{}");
  const { params } = message;
  if (message.method === "tools/call" && params.name in FIXTURES) {
    const selector = `device(fixture).function(${params.name})`;
    Object.assign(params, { name: "invoke", arguments: { selector, params: params.arguments } });
  } else if (/^test:\/\/(static-text|watched-resource)$/.test(params?.uri))
    params.uri = "fleetcall://devices/fixture/status";
  else return text;
  if (headers["mcp-name"]) headers["mcp-name"] = params.name ?? params.uri;
  delete headers["content-length"];
  return JSON.stringify(message);
}

let cluster: Cluster;
let gateway;
let device;
const proxy = createServer(async (incoming, response) => {
  const headers = { ...incoming.headers, authorization: `Bearer ${cluster.token}` };
  const body = forTheDevice((await incoming.toArray()).join(""), headers);
  const outgoing = request(`${gateway.url}/mcp`, { method: incoming.method, headers }, (answer) => {
    response.writeHead(answer.statusCode, answer.headers).flushHeaders();
    answer.pipe(response);
  });
  outgoing.on("error", () => response.destroy()).end(body);
  response.on("close", () => response.writableEnded || outgoing.destroy());
});

beforeAll(async () => {
  cluster = await startCluster();
  // The suite's client declares elicitation, yet makes no round trip unless a scenario is about that. A read needs none.
  const labels = { direction: "read" };
  const functions = Object.fromEntries(
    Object.entries(FIXTURES).map(([name, handler]) => [name, rpc({ labels, handler })]),
  );
  device = await startDevice(
    { id: "fixture", functions },
    { url: cluster.url, token: cluster.token, onConnection() {} },
  );
  gateway = await addGateway(cluster);
  await once(proxy.listen(0, "127.0.0.1"), "listening");
});
afterAll(async () => {
  proxy.close().closeAllConnections();
  await device?.stop();
  await cluster?.stop();
});

function startSuite(...args: string[]) {
  const folder = newFolder();
  const child = spawn(process.execPath, [resolve("test/mcp/programs/conformance.js"), ...args], { cwd: folder });
  const run = { output: "", ended: once(child, "close"), checks: async () => (await run.ended, checksIn(folder)) };
  for (const pipe of [child.stdout, child.stderr]) pipe.on("data", (chunk) => (run.output += chunk));
  return run;
}

const checksIn = (folder: string) =>
  readdirSync(folder, { recursive: true })
    .filter((file) => file.endsWith("checks.json"))
    .flatMap((file) => JSON.parse(readFileSync(join(folder, file), "utf8")));

function expectPassed(checks) {
  const failed = checks.filter(({ id, status }) => ["FAILURE", "WARNING"].includes(status) && !(id in CANNOT_PASS));
  expect(failed.map(({ id, errorMessage }) => `${id}: ${errorMessage}`)).toEqual([]);
  expect(checks.map(({ status }) => status)).toContain("SUCCESS");
}

test("every scenario is either run or has a reason not to be", async () => {
  const listing = startSuite("list", "--server");
  await listing.ended;
  const names = [...listing.output.matchAll(/^ +- (\S+)/gm)].map(([, name]) => name);
  const rest = names.filter((name) => !Object.values(DO_NOT_APPLY).some((pattern) => pattern.test(name)));
  expect(rest.sort()).toEqual(Object.keys(APPLY).sort());
});

test.concurrent.each(
  Object.entries(APPLY).flatMap(([name, revisions]) => revisions.map((revision) => [name, revision])),
)(
  "%s passes on %s",
  async (scenario, revision) => {
    await until("the proxy listens", () => proxy.listening);
    const url = `http://127.0.0.1:${proxy.address().port}/mcp`;
    const options = ["--scenario", scenario, "--spec-version", revision, "--force", "--timeout", "100000", "-o", "."];
    expectPassed(await startSuite("server", "--url", url, ...options).checks());
  },
  120_000,
);

test("the authorization server's scenarios pass", async () => {
  const port = await pickPorts(1);
  const { client_id } = await register(gateway.url, { redirect_uris: [`http://127.0.0.1:${port}/callback`] });
  const options = ["--client-id", client_id, "--resource", `${gateway.url}/mcp`, "--port", String(port), "-o", "."];
  const run = startSuite("authorization", "--url", gateway.url, ...options);
  const [, query] = await until("it asks for a sign-in", () => /\/oauth\/authorize\?(\S+)\s/.exec(run.output));
  const token = { name: "conformance", role: "viewer", allow: [] };
  await fetch((await post(`${gateway.url}/oauth/consent`, { query, token }, cluster.token)).allow_url);
  const checks = await run.checks();
  expectPassed(checks);
  expect(checks.map(({ id }) => id)).toContain("authorization-code-grant");
});
