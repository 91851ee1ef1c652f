import { execFile } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { describe, expect, test } from "@jest/globals";
import { event, rpc } from "fleetcall/edge";
import { fleetTools, instructions } from "fleetcall/tools";
import { z } from "zod";
import { useFleet } from "../support/fleet.ts";

const fleet = useFleet();
const TASK = "Open the valves in the east wing.";
const OPEN_EAST = { selector: "device(location:east).function(open)", params: { percent: 40 } };

/** The environment is built from nothing, so that no provider's key or tracing switch gets through. */
function runNode(...args) {
  return promisify(execFile)(process.execPath, ["--import", "./test/frameworks/only-the-fleet.js", ...args], {
    cwd: fileURLToPath(new URL("../..", import.meta.url)),
    env: { FLEETCALL_URL: fleet.cluster.dispatchers[0].url, FLEETCALL_TOKEN: fleet.cluster.token },
    timeout: 55_000,
  });
}

/** Gives what the model saw at the end of each task. */
async function runExample(example, calls) {
  const program = "examples/frameworks/scripted/run.ts";
  const { stdout } = await runNode("--import", "tsx", program, example, TASK, JSON.stringify(calls));
  const lines = stdout.trim().split("\n");
  return lines.map((line) => JSON.parse(line));
}

async function startValves() {
  const opened = [];
  for (const location of ["east", "west"]) {
    const id = `valve-${location}`;
    const handler = ({ percent }) => ({ turn: opened.push({ id, percent }) });
    const open = rpc({ params: z.object({ percent: z.number() }), handler });
    await fleet.device({ id, labels: { location }, functions: { open }, ephemeral: true });
  }
  return opened;
}

describe.each(["langchain", "strands", "vercel-ai"])("%s", (example) => {
  test("offers every tool, calls the device, and tells the model of results and refusals", async () => {
    const opened = await startValves();
    const [seen] = await runExample(example, [
      { name: "discover", args: { selector: "device(location:east)" } },
      { name: "invoke_many", args: { ...OPEN_EAST, wehre: "false" } },
      { name: "invoke", args: { ...OPEN_EAST, selector: "device().function(open)" } },
      { name: "invoke", args: OPEN_EAST },
    ]);

    expect(opened).toEqual([{ id: "valve-east", percent: 40 }]);
    expect(seen).toMatchObject({ system: instructions, task: TASK });
    expect(seen.tools).toMatchObject(
      fleetTools(fleet.clients[0]).map(({ name, description, inputSchema }) => ({ name, description, inputSchema })),
    );
    const [found, misspelt, empty, invoked] = seen.results;
    const read = (result) => (typeof result === "string" ? JSON.parse(result) : result);
    expect(read(found)).toMatchObject({ matched: 1, results: [{ device_id: "valve-east" }] });
    expect(JSON.stringify(misspelt)).toMatch(/error.*wehre/is);
    expect(read(empty)).toMatchObject({ error: { code: "invalid_selector" } });
    expect(read(invoked)).toMatchObject({ success: true, device_id: "valve-east", result: { turn: 1 } });
  });
});

test("a burst of events reaches the model in order, in a few batches, and it acts once on each", async () => {
  const opened = await startValves();
  const sensor = await fleet.device({ id: "smoke-1", events: { alarm: event({}) } });
  const payloads = Array.from({ length: 50 }, (_, number) => ({ number, last: number === 49 }));
  const stored = fleet.clients[0].subscribe("event(alarm)");
  await stored.ready;
  for (const payload of payloads) await sensor.emit("alarm", payload);
  for await (const { payload } of stored) if (payload.last) break;

  const turns = await runExample("react-to-events", [{ name: "invoke", args: OPEN_EAST }]);

  const batches = turns.map(({ task }) => JSON.parse(task.split("\n").at(-1)));
  expect(batches.flat().map(({ payload }) => payload)).toEqual(payloads);
  expect(Math.max(...batches.map((batch) => batch.length))).toBe(20);
  expect(opened).toEqual(batches.map(() => ({ id: "valve-east", percent: 40 })));
});

test("a program that connects to anything but the fleet fails, even if it hides the error", async () => {
  let connections = 0;
  const server = createServer((_, response) => response.end()).on("connection", () => connections++);
  await once(server.listen(0, "127.0.0.1"), "listening");
  const address = `127.0.0.1:${server.address().port}`;
  try {
    await expect(runNode("--eval", `fetch("http://${address}").catch(() => {})`)).rejects.toMatchObject({
      code: 1,
      stderr: `Refused a connection to ${address}.\n`,
    });
    expect(connections).toBe(0);
  } finally {
    server.close();
  }
});
