// `--interests` and `about` without the model. test/embeddings has them with it.
import { mkdirSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "@jest/globals";
import { event } from "fleetcall/edge";
import { runCli } from "../support/cli.ts";
import { useFleet } from "../support/fleet.ts";
import { connectMcp } from "../support/mcp.ts";
import { useRoomMembers } from "../support/rooms.ts";
import { scratchFolders } from "../support/scratch.ts";
import { until } from "../support/until.ts";

const fleet = useFleet();
const member = useRoomMembers(fleet);
const scratch = scratchFolders();
const mail = () => fleet.clients[0].messages;
const COMMAND = "fleetcall embeddings install";

test("only near, direct and urgent messages and replies are pushed, and the rest stays queued", async () => {
  const home = scratch();
  const ann = await member("ann", home);
  const host = await ann.host(
    "--interests",
    "database migrations, security reviews",
    "--push-where",
    'kind != "noise"',
  );
  const far = await ann.say("Lunch at noon?");
  await ann.say("The database is fine", { kind: "noise" });
  const near = await ann.say({ step: "migrating" });
  expect(await host.pushOf(near)).toMatchObject({
    content: expect.stringMatching(/^\{"step":"migrating"\}\n\n.*1 room message .*read_inbox/),
    meta: { waiting: "1" },
  });
  const urgent = [await ann.say("Fire!", { priority: "high" }), await ann.say("Run!", { priority: "now" })];
  const direct = (await mail().send("ann", "Coffee?")).message_id;
  const own = (await ann.client.messages.send("#ann", "Who has the key?")).message_id;
  await ann.say("Or at one", { replyTo: far });
  const reply = await ann.say("I do", { replyTo: own });
  expect((await host.pushOf(reply)).meta.waiting).toBe("2");
  expect(host.pushedIds()).toEqual([near, ...urgent, direct, reply]);
  await until("the last push has its receipt", async () => (await mail().receipts(reply)).counts.pushed);
  expect((await mail().receipts(far)).counts).toEqual({ queued: 1 });
  expect(host.notices()).toEqual([expect.stringMatching(new RegExp(`by words.*not installed.*${COMMAND}`))]);
  expect(readdirSync(home)).toEqual([]);
});

test("the count survives a restart of the stream, and leaves out what was read or has expired", async () => {
  const bo = await member("bo", scratch());
  const bell = await fleet.device({ id: "bell", events: { rang: event() } });
  const host = await bo.host("--interests", "pumps", "--watch", "device(bell).event(rang)");
  const waiting = async () => (await host.pushOf(await bo.say("The pump runs"))).meta.waiting;
  const far = [await bo.say("one"), await bo.say("two"), await bo.say("three")];
  expect(await waiting()).toBe("3");
  bell.emit("rang", {});
  expect((await until("it rang", () => host.pushes.find(({ meta }) => meta.event))).meta.waiting).toBe("3");

  await host.call("set_presence", { state: "working" });
  await bo.say("four");
  const held = await bo.say("The pump stopped");
  await host.pushOf(await bo.say("Run!", { priority: "now" }));
  expect(host.pushedIds()).not.toContain(held);
  await host.call("set_presence", { state: "idle" });
  expect((await host.pushOf(held)).meta.waiting).toBe("4");

  await bo.client.messages.acknowledge(far[1]);
  const brief = await bo.say("five", { expiresInMs: 300 });
  await until("it has expired", async () => (await mail().receipts(brief)).counts.expired);
  expect(await waiting()).toBe("3");
  await host.call("read_inbox");
  expect([await waiting(), host.pushes.at(-1).content]).toEqual([undefined, "The pump runs"]);
  expect(new Set(host.pushedIds()).size).toBe(host.pushedIds().length);
});

test("of mail that has piled up, only near messages count towards the 50 that are pushed", async () => {
  const cy = await member("cy", scratch());
  await Promise.all(Array.from({ length: 60 }, (_, at) => cy.say(`lunch ${at}`)));
  await Promise.all(Array.from({ length: 53 }, (_, at) => cy.say(`pump ${at}`)));
  const host = await cy.host("--interests", "pumps");
  await until("the rest is counted", () => host.notices().some((text) => text.startsWith("3 more messages")));
  const pushed = host.pushes.filter(({ meta }) => meta.type === "message");
  expect(pushed.map(({ content, meta }) => [content.slice(0, 4), meta.waiting])).toEqual(
    Array(50).fill(["pump", "60"]),
  );
});

test("after mail that has piled up, the last push has the count of all of it", async () => {
  const fay = await member("fay", scratch());
  for (const text of ["lunch", "pump", "lunch", "lunch"]) await fay.say(text);
  const host = await fay.host("--interests", "pumps");
  await until("all three are counted", () => host.pushes.at(-1)?.meta.waiting === "3");
  expect(host.pushes.flatMap(({ meta }) => (meta.waiting ? `${meta.type} ${meta.waiting}` : []))).toEqual([
    "message 1",
    "notice 3",
  ]);
});

test("the command and the tool give one ranking, and say why it is by words", async () => {
  const home = scratch();
  const di = await member("di", home);
  await di.say("The pump leaks");
  await Promise.all(Array.from({ length: 260 }, (_, at) => di.say(`lunch ${at}`)));
  await di.say("The pump was serviced in May");
  const { stdout, stderr } = await di.run(["history", "--room", "di", "--about", "leaking pumps"]);
  const ranking = JSON.parse(stdout);
  expect(ranking).toMatchObject({ ranked_by: "words", looked_through: 262, unreadable: 0, earlier_cursor: null });
  expect(ranking.messages.map(({ text }) => text)).toEqual(["The pump leaks", "The pump was serviced in May"]);
  expect(stderr).toContain(COMMAND);
  const host = await di.host();
  expect((await host.call("message_history", { room: "di", about: "leaking pumps" })).answer).toMatchObject(ranking);
  expect((await host.call("message_history", { about: "pumps", since: "ml-0" })).answer.error.code).toBe(
    "invalid_argument",
  );

  mkdirSync(join(home, "embeddings"));
  const text = await di.run(["history", "--about", "pumps", "--search", "May"], { FLEETCALL_OUTPUT: "text" });
  expect(text.stdout).toMatch(/^\d\.\d\d .*\n.*serviced in May\n\nLooked through 1 message, and ranked by words/);
  expect([text.code, text.stderr]).toEqual([0, expect.stringMatching(/does not work[^]*embeddings install/)]);
});

test("over HTTP it ranks by words, and long messages are shortened so that all fit", async () => {
  const ed = await member("ed", scratch());
  const filler = "filler ".repeat(600);
  for (let at = 0; at < 6; at++) await ed.say(`${at === 2 ? "leak" : "noise"} pump ${filler}`);
  const remote = await connectMcp(fleet.cluster, "http", ed);
  const { answer } = await remote.call("message_history", { about: "pump leak" }).finally(() => remote.close());
  expect(answer).toMatchObject({ ranked_by: "words", looked_through: 6, note: expect.stringContaining("shared") });
  expect([answer.messages.length, answer.messages[0].text]).toEqual([6, expect.stringMatching(/^leak.*\[cut/)]);
  expect(answer.cut).toMatch(/^For a whole message/);
});

test.each([
  [["mcp", "--interests", "pumps"], "needs --as"],
  [["mcp", "--as", "x", "--interests", " "], "empty"],
  [["mcp", "--as", "x", "--interests", ",,"], "in words"],
  [["history", "--about", "pumps", "--limit", "0"], "at least 1"],
  [["history", "--about", "pumps", "--follow"], "cannot be used with"],
])("%j is bad usage", async (args, reason) => {
  expect(await runCli(args)).toMatchObject({ code: 2, stderr: expect.stringContaining(reason) });
});

test("mcp install passes the interests on, keeps them and replaces them", async () => {
  const cwd = scratch();
  const options = { cwd, env: { HOME: scratch(), FLEETCALL_HOME: scratch() } };
  const install = (...args: string[]) => runCli(["mcp", "install", "claude-code", "--project", ...args], options);
  const flags = () => JSON.parse(readFileSync(join(cwd, ".mcp.json"), "utf8")).mcpServers.fleetcall.args.slice(2);
  expect((await install("--interests", "pumps")).stderr).toContain("needs --as");
  await install("--as", "auto", "--interests", "pumps, valves");
  await install("--read-only");
  expect(flags()).toEqual(["--as", "auto", "--interests", "pumps, valves", "--read-only"]);
  await install("--interests", "lunch");
  expect(flags()).toEqual(["--as", "auto", "--read-only", "--interests", "lunch"]);
});
