// Sealed messages through the command, MCP hosts, the gateway and a relay.
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { text as textOf } from "node:stream/consumers";
import { afterEach, expect, test } from "@jest/globals";
import { backgroundCommands } from "../support/commands.ts";
import { useFleet } from "../support/fleet.ts";
import { addGateway, connectMcp, startStdioHost } from "../support/mcp.ts";
import { useOperators } from "../support/operator.ts";
import { until } from "../support/until.ts";
import { unreadOf, useAgents } from "./agents.ts";

const fleet = useFleet();
const { agents, withoutKey } = useAgents(fleet);
const newOperator = useOperators();
const start = backgroundCommands();
const cleanups: (() => unknown)[] = [];
afterEach(() => Promise.all(cleanups.splice(0).map((cleanup) => cleanup())));

/** A machine of its own with this token. */
function machineOf({ token }: { token: string }) {
  const machine = newOperator();
  Object.assign(machine.env, { FLEETCALL_URL: fleet.cluster.url, FLEETCALL_TOKEN: token });
  return {
    ...machine,
    variables: { FLEETCALL_URL: fleet.cluster.url, FLEETCALL_TOKEN: token, FLEETCALL_HOME: machine.home },
  };
}

const filesIn = (folder: string) =>
  readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => readFileSync(join(entry.parentPath, entry.name)));

test("the data folder and a backup have a clear message, and not a sealed one", async () => {
  const [owner, thief] = [newOperator(), newOperator()];
  cleanups.push(
    ...[owner, thief].map(
      ({ run }) =>
        () =>
          run(["down"]),
    ),
  );
  const [clear, text, data, reply, large] = Array.from({ length: 5 }, () => randomBytes(16).toString("hex"));
  await owner.run(["up", "--detach", "--port", "0"]);
  await owner.run(["inbox", "--as", "bo"]);
  const send = (...args: string[]) => owner.json("send", "bo", "--as", "ann", ...args);
  await send(clear);
  const { message_id } = await send(text, "--sealed");
  await send("--data", JSON.stringify({ data }), "--sealed");
  await send(`${large} `.repeat(1000), "--sealed");
  await owner.json("send", "ann", reply, "--reply-to", message_id, "--as", "bo");
  const secrets = [text, data, reply, large];
  const history = (await owner.run(["history", "--as", "bo"])).stdout;
  expect(secrets.filter((secret) => !history.includes(secret))).toEqual([]);

  const backup = join(owner.folder, "fleet.backup");
  await owner.run(["backup", backup]);
  await owner.run(["down"]);
  // A backup is compressed, so it is also searched as a restore unpacks it.
  expect(await thief.run(["restore", backup])).toMatchObject({ code: 0 });
  const forms = (word: string) => [
    word,
    Buffer.from(word).toString("hex"),
    Buffer.from(word).toString("base64").slice(0, 40),
  ];
  const foundIn = (files: Buffer[]) =>
    [clear, ...secrets].filter((word) => forms(word).some((form) => files.some((file) => file.includes(form))));
  expect(foundIn(filesIn(owner.home))).toEqual([clear]);
  expect(foundIn([readFileSync(backup), ...filesIn(thief.home)])).toEqual([clear]);
  expect(filesIn(thief.home).some((file) => file.includes("AGE-SECRET-KEY"))).toBe(false);

  await thief.run(["up", "--detach", "--port", "0"]);
  const stolen = await thief.json("history");
  expect(stolen.messages.map((message) => message.text)).toEqual([clear, ...secrets.map(() => "[sealed message]")]);
}, 120_000);

test("the command shows fingerprints, and stops at a changed key until it is trusted", async () => {
  const [ann, bo] = [await withoutKey(), await withoutKey()];
  const [annHome, boHome, boLaptop] = [ann, bo, bo].map(machineOf);
  const send = () => annHome.run(["send", bo.name, "The code is 4711.", "--sealed"]);
  expect(await send()).toMatchObject({ code: 1, stderr: expect.stringContaining(`no key for ${bo.name}`) });
  expect(await boHome.run(["keys", "reset"])).toMatchObject({ code: 1, stderr: expect.stringContaining("no key to") });
  expect(await annHome.run(["keys", "rest"])).toMatchObject({ code: 4, stderr: expect.stringContaining("keys reset") });
  const first = (await boHome.json("keys")).own.fingerprint;
  expect((await annHome.type("keys", bo.name)).stdout).toMatch(new RegExp(`${bo.name} +new +${first}`));
  expect(await send()).toMatchObject({ code: 0 });
  expect((await boHome.type("inbox")).stdout).toMatch(/\[sealed\][^]*│ The code is 4711\./);
  expect((await boLaptop.type("inbox")).stdout).toMatch(/\[sealed, unreadable\][^]*│ This home has no key/);
  expect((await boLaptop.run(["keys"])).stderr).toContain("fleetcall keys reset");

  const second = (await boLaptop.json("keys", "reset")).fingerprint;
  expect(await send()).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(new RegExp(`${first}.*${second}`, "s")),
  });
  expect((await annHome.json("keys")).keys).toMatchObject([{ name: bo.name, status: "changed" }]);
  expect(await annHome.run(["keys", "trust", bo.name, "--fingerprint", first])).toMatchObject({ code: 1 });
  expect(await annHome.run(["keys", "trust", bo.name])).toMatchObject({ code: 0 });
  expect(await send()).toMatchObject({ code: 0 });
  expect((await boLaptop.json("inbox")).messages[1]).toMatchObject({ text: "The code is 4711.", sealed: true });
});

test("an MCP host on stdio seals and opens, and the HTTP gateway does neither", async () => {
  const [[ann], bo] = [await agents(1), await withoutKey()];
  const machine = machineOf(bo);
  const host = await startStdioHost(machine.variables, ["--as", bo.name]);
  cleanups.push(host.close);
  const { message_id } = await ann.messages.send(bo.name, "tangerine", { sealed: true });
  expect(await until("it is pushed", () => host.pushes[0])).toMatchObject({
    content: "tangerine",
    meta: { sealed: "true" },
  });

  // Even a gateway that runs in the home with the key does not use it.
  const gateway = await addGateway(fleet.cluster, { FLEETCALL_HOME: machine.home });
  const remote = await connectMcp(fleet.cluster, "http", { token: bo.token, gateway });
  cleanups.push(remote.close);
  expect((await remote.call("read_inbox", { peek: true })).answer.messages).toMatchObject([
    { message_id, sealed: true, text: "[sealed message]", unreadable: { code: "no_key" } },
  ]);
  for (const args of [{ to: [ann.name], sealed: true }, { reply_to: message_id }])
    expect(await remote.call("send_message", { ...args, text: "no" })).toMatchObject({
      isError: true,
      text: expect.stringContaining("holds no keys"),
    });

  await host.call("send_message", { reply_to: message_id, text: "one" });
  await host.call("send_message", { to: [ann.name], data: { two: 2 }, sealed: true });
  expect(await unreadOf(ann)).toMatchObject([
    { text: "one", sealed: true },
    { data: { two: 2 }, sealed: true },
  ]);
});

test("a relay has no key, and says only that a sealed message was sent if its name has one", async () => {
  const [[ann], relay] = [await agents(1), await withoutKey()];
  const bodies: string[] = [];
  const hook = createServer(async (request, response) => (bodies.push(await textOf(request)), response.end()));
  await once(hook.listen(0, "127.0.0.1"), "listening");
  cleanups.push(() => hook.close().closeAllConnections());
  const machine = machineOf(relay);
  const FLEETCALL_RELAY_URL = `http://127.0.0.1:${(hook.address() as AddressInfo).port}`;
  await start(
    ["relay", "webhook", "--messages", "--secret", `whsec_${randomBytes(24).toString("base64")}`, "--as", relay.name],
    { env: { ...machine.variables, FLEETCALL_RELAY_URL } },
  );
  const send = () => ann.messages.send(relay.name, "tangerine", { sealed: true });
  await expect(send()).rejects.toThrow(/no key/);
  await machine.run(["keys"]);
  await send();
  const body = await until("it is forwarded", () => bodies[0]);
  expect(JSON.parse(body).data).toMatchObject({ from: ann.name, sealed: true, text: "[sealed message]" });
  expect(body).not.toContain("tangerine");
});

test("a worker keeps what was sealed from every other caller and sender", async () => {
  const [[ann, eve], worker] = [await agents(2), await withoutKey()];
  const machine = machineOf(worker);
  const agent = 'cat "$FLEETCALL_TRANSCRIPT"; echo ok';
  await start(["worker", "--as", worker.name, "--dir", ".", "--answer", "--agent", agent], {
    env: machine.variables,
    cwd: machine.folder,
  });
  const waits = { waitMs: 30_000 };
  const first = await ann.messages.send([worker.name, eve.name], "Hello.", waits);
  const ask = async ({ messages }, text: string, sealed: boolean) =>
    (await messages.send(worker.name, text, { ...waits, sealed, replyTo: first.message_id })).reply.text;
  await ask(ann, "tangerine", true);
  expect(await ask(ann, "What did I say?", true)).toContain("tangerine");
  expect(await ask(eve, "What did she say?", true)).not.toContain("tangerine");
  expect(await ask(eve, "What did she say?", false)).not.toContain("tangerine");

  const call = (name: string, params?: object) =>
    fleet.clients[0].invoke(`device(${worker.name}).function(${name})`, params);
  const { conversations } = (await call("list_conversations")).result as { conversations: { name: string }[] };
  const results = await Promise.all(
    conversations.map(({ name }) => call("ask", { prompt: "Tell me.", conversation: name })),
  );
  expect(results.map(({ success }) => success).sort()).toEqual([false, false, true]);
  expect(JSON.stringify(results)).not.toContain("tangerine");
});
