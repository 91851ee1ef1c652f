import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { expect, test } from "@jest/globals";
import { CLI_PATH } from "../support/cli.ts";
import { useFleet } from "../support/fleet.ts";
import { gatewayOf } from "../support/mcp.ts";
import { scratchFolders } from "../support/scratch.ts";
import { useTokens } from "../support/tokens.ts";
import { until } from "../support/until.ts";
import { send } from "./hosts.ts";

const fleet = useFleet();
const tokenFor = useTokens(fleet);
const newFolder = scratchFolders();

test.each([
  ["read_inbox", { wait: 30 }],
  ["send_message", { to: ["peer"], text: "a question", wait: 30 }],
])("a host that dies while %s waits takes no mail", async (name, args) => {
  const { token, client } = await tokenFor(`dies-in-${name}`, { role: "agent" });
  const { client: peer } = await tokenFor(name === "read_inbox" ? "other" : "peer", { role: "agent" });
  const env = { FLEETCALL_HOME: newFolder(), FLEETCALL_URL: fleet.cluster.url, FLEETCALL_TOKEN: token };
  const server = spawn(process.execPath, [CLI_PATH, "mcp", "--as", `dies-in-${name}`], { env });
  const lines = createInterface(server.stdout)[Symbol.asyncIterator]();
  const ask = (id, method, params) => server.stdin.write(`${JSON.stringify({ jsonrpc: "2.0", id, method, params })}\n`);
  ask(1, "initialize", { protocolVersion: "2025-06-18", capabilities: {}, clientInfo: { name: "host", version: "1" } });
  await lines.next();
  ask(2, "tools/call", { name, arguments: args });
  ask(3, "tools/call", { name: "read_inbox", arguments: { peek: true } });
  await lines.next();
  const question = args.to && (await peer.messages.inbox({ waitMs: 20_000 })).messages[0];

  const exit = once(server, "exit");
  await Promise.all([server.stdin, server.stdout].map((pipe) => once(pipe.destroy(), "close")));
  await peer.messages.send(`dies-in-${name}`, "too late", { replyTo: question?.message_id });
  await exit;
  expect((await client.messages.inbox()).messages).toMatchObject([{ text: "too late" }]);
});

test("a host over HTTP that goes while read_inbox waits takes no mail", async () => {
  const { token, client } = await tokenFor("leaver", { role: "agent" });
  const gateway = await gatewayOf(fleet.cluster);
  const leaving = new AbortController();
  const params = { name: "read_inbox", arguments: { wait: 30 } };
  const reading = send(gateway.url, token, "tools/call", params, { signal: leaving.signal }).catch(() => {});
  await until("it is on the fleet", async () => (await client.discover("device(leaver)")).matched === 1);
  leaving.abort();
  await reading;
  await fleet.clients[0].messages.send("leaver", "too late");
  await until("the wait has ended", () => gateway.log.includes('"tool":"read_inbox"'));
  expect((await client.messages.inbox()).messages).toMatchObject([{ text: "too late" }]);
});
