import { existsSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { delimiter, join, resolve } from "node:path";
import { expect, test } from "@jest/globals";
import { CLI_PATH, runCli } from "../support/cli.ts";
import { backgroundCommands } from "../support/commands.ts";
import { useFleet } from "../support/fleet.ts";
import { isRunning } from "../support/programs.ts";
import { scratchFolders } from "../support/scratch.ts";
import { until } from "../support/until.ts";

const STAND_IN = resolve("test/support/stand-in-agent.js");
const fleet = useFleet();
const scratch = scratchFolders();
const start = backgroundCommands();
let serial = 0;

function worker(agent: string, ...flags: string[]) {
  const [name, dir, bin] = [`worker-${++serial}`, scratch(), scratch()];
  for (const kind of ["claude", "codex"]) symlinkSync(STAND_IN, join(bin, kind));
  const { url, token } = fleet.cluster;
  const env = {
    FLEETCALL_URL: url,
    FLEETCALL_TOKEN: token,
    FLEETCALL_HOME: scratch(),
    HOME: scratch(),
    CLAUDE_CONFIG_DIR: undefined,
    CODEX_HOME: undefined,
    PATH: bin + delimiter + process.env.PATH,
  };
  const [client] = fleet.clients;
  const selector = `device(${name}).function(ask)`;
  const log = join(dir, "started.jsonl");
  return {
    name,
    selector,
    env,
    start: () => start(["worker", "--as", name, "--dir", dir, "--agent", agent, ...flags], { env }),
    ask: (prompt: string, conversation?: string, options = {}) =>
      client.invoke(selector, { prompt, conversation }, options),
    call: (verb: string, params = {}) => client.invoke(`device(${name}).function(${verb})`, params),
    begin: async (prompt: string, conversation?: string) =>
      (await client.broadcast(selector, { prompt, conversation })).correlation_id,
    status: async () => (await client.getDeviceStatus(name)).status,
    started: () =>
      existsSync(log)
        ? readFileSync(log, "utf8")
            .trim()
            .split("\n")
            .map((line) => JSON.parse(line))
        : [],
    release: (file: string) => writeFileSync(join(dir, file), ""),
    childOf: (file: string) =>
      until(
        "the job has a child",
        () => existsSync(join(dir, `${file}.pid`)) && Number(readFileSync(join(dir, `${file}.pid`), "utf8")),
      ),
  };
}

const endOf = (id: string) => fleet.clients[0].awaitReplies(id, { timeoutMs: 30_000 });

test.each([
  ["claude", ["--permission-mode", "dontAsk", "--restricted"]],
  ["codex", ["--ignore-user-config", "--ignore-rules"]],
  [STAND_IN, []],
])("with %s, conversations run side by side, each in order, and outlast a restart", async (agent, flags) => {
  const one = worker(agent, "--max-processes", "3");
  const running = await one.start();
  const ids = [await one.begin("hold a", "A"), await one.begin("--yolo", "A"), await one.begin("hold b", "B")];
  await Promise.all([one.childOf("a"), one.childOf("b")]);
  await until("one job waits", async () => (await one.status()).waiting === 1);
  expect(
    one
      .started()
      .map(({ prompt }) => prompt)
      .sort(),
  ).toEqual(["hold a", "hold b"]);
  ["a", "b"].forEach(one.release);
  const texts = (await Promise.all(ids.map(endOf))).map(({ replies }) =>
    replies[0]["result"].text.replace("holding\n", ""),
  );
  expect(texts).toEqual(["hold a;", "hold a;--yolo;", "hold b;"]);
  for (const { args } of one.started())
    expect([args.join(" ").includes(flags.join(" ")), args.includes("--yolo")]).toEqual([true, false]);

  running.child.kill("SIGKILL");
  await running.ended;
  await one.start();
  expect(await one.ask("again", "A")).toMatchObject({ result: { text: "hold a;--yolo;again;", conversation: "A" } });
  expect(await one.call("list_conversations")).toMatchObject({
    result: { conversations: [{ name: "A", turns: 3 }, { name: "B" }] },
  });
  await one.call("reset_conversation", { conversation: "A" });
  expect(await one.ask("fresh", "A")).toMatchObject({ result: { text: "fresh;" } });
  expect(await one.ask("fail")).toMatchObject({
    outcome: "failed",
    error: { message: expect.stringContaining("out of credit") },
  });
  expect(await one.call("ask", { prompt: "x", permission_mode: "full" })).toMatchObject({ outcome: "rejected" });
});

test("output streams, and a cancel or a time-out leaves no process behind", async () => {
  const one = worker("claude");
  await one.start();
  const chunks = [];
  for await (const chunk of fleet.clients[0].stream(one.selector, { prompt: "hold s" }))
    if (chunks.push(chunk)) one.release("s");
  expect(chunks).toEqual(["holding", "hold s;"]);

  const [running, queued] = [await one.begin("hold c", "C"), await one.begin("never", "C")];
  const timed = one.ask("hold t", undefined, { timeoutMs: 4000, idempotencyKey: "timed" });
  const children = await Promise.all([one.childOf("c"), one.childOf("t")]);
  for (const id of [queued, running]) await fleet.clients[0].cancel(id);
  expect((await endOf(queued)).counts).toEqual({ cancelled: 1 });
  expect((await endOf(running)).replies).toMatchObject([{ outcome: "failed", error: { code: "cancelled" } }]);
  const { correlation_id } = await timed;
  await until(
    "the time-out is reported",
    async () => (await endOf(correlation_id)).replies[0]?.["error"].code === "timeout",
  );
  const pids = [...children, ...one.started().map(({ pid }) => pid)];
  await until("no process is left", async () => !(await Promise.all(pids.map(isRunning))).includes(true));
});

test("a missing program is a clear failure, and a worker can be paused, resumed and stopped", async () => {
  const one = worker("no-such-agent --flag");
  const running = await one.start();
  const control = async (verb: string) => (await runCli(["worker", verb, one.name], { env: one.env })).code;
  expect(await control("pause")).toBe(0);
  const id = await one.begin("hello");
  await until("the job waits", async () => (await one.status()).waiting === 1);
  await control("resume");
  expect((await endOf(id)).replies).toMatchObject([
    { error: { message: expect.stringMatching(/no-such-agent.*not found/) } },
  ]);
  expect([await control("stop"), (await running.ended).code]).toEqual([0, 0]);
});

test("with --answer it replies in the thread, and never to an automatic reply", async () => {
  const one = worker("codex", "--answer");
  await one.start();
  const { messages } = fleet.clients[0];
  const ignored = await messages.send(one.name, "from a robot", { automatic: true });
  const { reply } = await messages.send(one.name, "first", { waitMs: 30_000 });
  expect(reply).toMatchObject({ from: one.name, automatic: true, text: "first;" });
  expect((await messages.reply(reply.message_id, "second", { waitMs: 30_000 })).reply.text).toBe("first;second;");
  expect((await messages.history({ thread: ignored.message_id })).messages).toMatchObject([
    { receipts: [{ status: "read" }] },
  ]);
});

test("a worker that asks workers is stopped at the depth limit, and its program has the worker's token", async () => {
  const fleetcall = `"${process.execPath}" "${CLI_PATH}"`;
  const again = `${fleetcall} invoke 'device(depth:test).function(ask)' --param prompt=again`;
  const one = worker(
    `echo "$FLEETCALL_DEPTH by $FLEETCALL_CALLER"; ${again} || true`,
    "--label",
    "depth=test",
    "--max-processes",
    "4",
    "--max-depth",
    "2",
  );
  await one.start();
  const { text } = (await one.ask("go"))["result"];
  expect(text).toMatch(new RegExp(`^1 by admin\\n.*2 by ${one.name}.*limit_exceeded.*depth of 2`));
});

test("Codex is started again while its sandbox fails before the model has the prompt, but not for ever", async () => {
  const one = worker("codex");
  await one.start();
  expect(await one.ask("fail to mount 2 times")).toMatchObject({ result: { text: "fail to mount 2 times;" } });
  expect(one.started()).toHaveLength(3);
  expect(await one.ask("fail to mount 9 times")).toMatchObject({ error: { message: expect.stringMatching("bwrap") } });
  expect(one.started()).toHaveLength(3 + 4);
});
