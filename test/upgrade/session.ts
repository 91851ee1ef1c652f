// What a user of the first release does with its SDK, its agent, its command and its MCP tools, written down as facts.
import { runCli } from "../support/cli.ts";
import type { Cluster } from "../support/cluster.ts";
import { connectMcp, type McpHost, startStdioHost } from "../support/mcp.ts";
import { collect } from "../support/tokens.ts";
import { until } from "../support/until.ts";
import type { Build } from "./builds.ts";

/** The keys whose values are the same in every run. Of any other, only the type counts. */
const STEADY =
  /^(exit|isError|success|outcome|done|online|matched|candidates|succeeded|failed|offline|device_id|function|result|value|text|role|state|deleted|got)$/;

/** One line for each key, such as `invoke.results[].device_id = "arm-1"` or `invoke.created_at: number`. */
function factsIn(value: unknown, path: string, isSteady = false): string[] {
  if (Array.isArray(value)) return [`${path}: list`, ...value.flatMap((item) => factsIn(item, `${path}[]`, isSteady))];
  if (value === null || typeof value !== "object")
    return [isSteady || value === null ? `${path} = ${JSON.stringify(value)}` : `${path}: ${typeof value}`];
  const inner = Object.entries(value).flatMap(([key, part]) =>
    factsIn(part, `${path}.${key}`, isSteady || STEADY.test(key) || (key === "code" && !path.includes("invite"))),
  );
  return [`${path}: object`, ...inner];
}

type Note = <Value>(name: string, value: Value) => Value;

async function startDevices(build: Build, { url, token }: Cluster, note: Note) {
  const { startDevice, rpc, event } = await build.load("./edge");
  const start = (transport: string, at: number) =>
    startDevice(
      {
        id: `arm-${at + 1}`,
        identity: { device_type: "arm" },
        labels: { category: "arm", location: `lab/${transport}` },
        status: { battery: 10 * (at + 1) },
        events: { bump: event({ description: "It hit something." }) },
        onMessage: (message) => void note(`agent ${transport} mail`, message),
        functions: {
          move: rpc({
            description: "Moves it.",
            params: { type: "object", properties: { to: { type: "number" } }, required: ["to"] },
            handler: ({ to }, { caller, device }) => {
              note(`agent ${transport} caller`, caller);
              device.emit("bump", { to });
              return { at: to };
            },
          }),
          jam: rpc({ handler: () => Promise.reject(new Error("jammed")) }),
          measure: rpc({ handler: ({ data }) => ({ chars: data.length, back: data }) }),
          count: rpc({
            async *handler() {
              yield* [1, 2];
              return "counted";
            },
          }),
          wait: rpc({ handler: (_, { signal }) => new Promise((_, end) => signal.addEventListener("abort", end)) }),
        },
      },
      { url, token, transport },
    );
  return Promise.all(["http2", "websocket"].map(start));
}

async function useSdk(fleet, note: Note): Promise<void> {
  const refusal = ({ code, details }) => ({ code, details });
  const bumps = fleet.subscribe("event(bump)");
  await bumps.ready;
  for (const id of ["arm-1", "arm-2"]) {
    const on = (name: string) => `device(${id}).function(${name})`;
    note(`sdk ${id} invoke`, await fleet.invoke(on("move"), { to: 1 }));
    note(`sdk ${id} bad params`, await fleet.invoke(on("move"), { to: "far" }));
    note(`sdk ${id} failure`, await fleet.invoke(on("jam")));
    const data = "é".repeat(100_000);
    const { result } = await fleet.invoke(on("measure"), { data });
    note(`sdk ${id} large call`, { got: [result.chars, result.back === data] });
    const stream = fleet.stream(on("count"));
    note(`sdk ${id} stream`, { got: await collect(stream), ended: await stream.result() });
    const { message_id } = note(`sdk ${id} send`, await fleet.messages.send(id, "Hello."));
    await until("the device has read it", async () => (await fleet.messages.receipts(message_id)).counts.read);
  }
  note("sdk events", await collect(bumps, 2));
  note("sdk where", await fleet.invokeMany("function(move)", { to: 2 }, { where: "status.battery > 15" }));
  note("sdk timed", await fleet.invokeMany("function(move)", { to: 3 }, { fireInMs: 300, onLate: "fire" }));
  note("sdk halted rollout", await fleet.invokeMany("function(jam)", {}, { maxConcurrency: 1, maxFailures: 0 }));
  note("sdk no match", await fleet.invoke("device(none).function(move)").catch(refusal));
  note("sdk ambiguous", await fleet.invoke("function(move)", { to: 1 }).catch(refusal));
  const { correlation_id } = await fleet.broadcast("function(wait)");
  await fleet.cancel(correlation_id);
  const { done, cancelled } = await fleet.awaitReplies(correlation_id, { timeoutMs: 30_000 });
  note("sdk cancel", { got: [done, cancelled] });
}

async function useCommand({ main }: Build, { url, token }: Cluster, home: string, note: Note): Promise<void> {
  const env = { FLEETCALL_URL: url, FLEETCALL_TOKEN: token, FLEETCALL_HOME: home };
  /** Each name in capitals stands for one of `ids`. */
  const run = async (line: string, ids: Record<string, string> = {}) => {
    const args = line.split(" ").map((word) => ids[word] ?? word);
    const { code, stdout } = await runCli(args, { main, env });
    const lines = stdout.split(/\n(?=[{[])/).filter(Boolean);
    const output = lines.map((text) => (/^[{[]/.test(text) ? JSON.parse(text) : text));
    return note(`fleetcall ${line} `, { exit: code, output }).output[0];
  };
  await run("discover device(*) --include-status");
  await run("discover function(move) --include-schemas");
  await run("discover-labels");
  await run("device show arm-1");
  await run("invoke device(arm-1).function(move) --param to=4");
  await run("invoke device(arm-2).function(jam)");
  await run("invoke device(none).function(move)");
  await run("invoke-device-with-fallback none,arm-2 move --param to=5");
  await run("invoke-many function(move) --param to=6 --dry-run");
  const { correlation_id: ID } = await run("invoke-many function(move) --param to=6");
  await run("await ID --full", { ID });
  await run("broadcast function(jam) --wait");
  await run("operations --limit 1");
  await run("subscribe event(bump) --since 1h --until 1");
  const { schedule_id: PLAN } = await run("schedule create function(jam) --cron YEARLY", { YEARLY: "0 0 1 1 *" });
  await run("schedule cancel PLAN", { PLAN });
  const { token: TOKEN } = await run("token create ann --role agent --allow device(*)");
  await run("token list");
  await run("invite --role device");
  await run("whoami");
  await run("room join ops");
  const { message_id: MESSAGE } = await run("send ann Hello.");
  await run("receipts MESSAGE", { MESSAGE });
  await run("inbox --token TOKEN", { TOKEN });
  await run("history --with ann");
  await run("state set goal 7");
  await run("state list");
  await run("audit --action create_token");
}

async function useTools(host: McpHost, name: string, note: Note): Promise<void> {
  const call = async (tool: string, args: object = {}, variant = "") => {
    const { answer, isError } = await host.call(tool, args);
    return note(`${name} ${tool}${variant}`, { isError, answer }).answer;
  };
  const move = { selector: "function(move)", params: { to: 8 } };
  note(`${name} tools`, { got: (await host.client.listTools()).tools.map((tool) => tool.name) });
  await call("discover_labels");
  await call("discover", { selector: "function(move)", include_schemas: true });
  await call("get_device_status", { device_id: "arm-2" });
  await call("invoke", { ...move, selector: "device(arm-1).function(move)" });
  await call("invoke", move, " of several");
  await call("invoke_device_with_fallback", { device_ids: ["arm-2"], function: "move", params: move.params });
  await call("invoke_many", { selector: "function(jam)" });
  const cursor = (await host.call("wait_for_event", { selector: "event(bump)", timeout: 0 })).answer.next_cursor;
  const { correlation_id } = await call("broadcast", move);
  await call("await_replies", { correlation_id, timeout: 30 });
  await call("wait_for_event", { selector: "device(arm-1).event(bump)", cursor, timeout: 30 });
  await call("cancel", { correlation_id });
  await call("schedule", { action: "list" });
}

async function useMailTools(host: McpHost, note: Note): Promise<void> {
  const call = async (tool: string, args: object = {}) => note(`mcp ${tool}`, (await host.call(tool, args)).answer);
  await call("room", { action: "join", room: "ops" });
  await call("send_message", { to: "#ops", text: "Here." });
  await call("read_inbox");
  await call("message_history", { room: "ops" });
  await call("set_presence", { state: "working" });
  await call("set_state", { key: "plan", value: 9 });
  await call("get_state", { key: "plan" });
}

/** Runs the programs of one build against a cluster. */
export async function factsOfSession(build: Build, cluster: Cluster, home: string): Promise<Set<string>> {
  const facts = new Set<string>();
  const note: Note = (name, value) => {
    for (const fact of factsIn(JSON.parse(JSON.stringify(value)), name)) facts.add(fact);
    return value;
  };
  const { url, token } = cluster;
  const cleanups: (() => unknown)[] = [];
  try {
    const fleet = (await build.load(".")).connect({ url, token });
    const devices = await startDevices(build, cluster, note);
    cleanups.push(() => Promise.all([fleet.close(), ...devices.map((device) => device.stop())]));
    await useSdk(fleet, note);
    await useCommand(build, cluster, home, note);

    const gateway = await cluster.add("gateway", { FLEETCALL_DISPATCHER_URL: url }, build.main);
    const overHttp = await connectMcp(cluster, "http", { gateway });
    cleanups.push(overHttp.close);
    await useTools(overHttp, "mcp over http", note);
    const env = { FLEETCALL_URL: url, FLEETCALL_TOKEN: token, FLEETCALL_HOME: home };
    const overStdio = await startStdioHost(env, ["--as", "bo"], undefined, build.main);
    cleanups.push(overStdio.close);
    await useTools(overStdio, "mcp", note);
    await useMailTools(overStdio, note);
    return facts;
  } finally {
    for (const cleanup of cleanups.reverse()) await cleanup();
  }
}
