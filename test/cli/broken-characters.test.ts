// Half a surrogate pair from one device must not make a strict reader refuse an answer.
import { expect, test } from "@jest/globals";
import { rpc } from "fleetcall/edge";
import { runCli } from "../support/cli.ts";
import { useFleet } from "../support/fleet.ts";
import { connectMcp } from "../support/mcp.ts";
import { startThinDevice } from "../support/thin-device.ts";
import { until } from "../support/until.ts";

const fleet = useFleet();
const HALF = "a\ud83d";
const REPLACED = "a\ufffd";
const half = { id: "half", status: { location: HALF }, functions: { say: rpc({ handler: () => HALF }) } };

test("the command line, MCP and plain JSON clients get a replacement character", async () => {
  await fleet.device(half);
  const { url, token } = fleet.cluster;
  const env = { FLEETCALL_URL: url, FLEETCALL_TOKEN: token };
  const { stdout } = await runCli(["invoke", "device(half).function(say)"], { env });
  expect(JSON.parse(stdout).result).toBe(REPLACED);

  const host = await connectMcp(fleet.cluster, "stdio");
  const { answer } = await host.call("invoke", { selector: "device(half).function(say)" }).finally(() => host.close());
  expect(answer.result).toBe(REPLACED);

  const found = await fetch(`${url}/fleetcall.v1.RegistryService/Discover`, {
    method: "POST",
    headers: { authorization: `Bearer ${token}`, "content-type": "application/json" },
    body: JSON.stringify({ selector: "device(half)" }),
  });
  const text = await found.text();
  expect(text).toContain(REPLACED);
  expect(text).not.toMatch(/[^\\]\\ud83d/);
});

test("a device that writes its frames as JSON may have half a character in one", async () => {
  const device = await startThinDevice("thin", [fleet.cluster.url.replace("http", "ws")], fleet.cluster.token);
  try {
    device.send({ status: { statusJson: `{"note": "${HALF}"}` } });
    const statusOf = async () => (await fleet.clients[0].getDeviceStatus("thin")).status;
    await until("it has a status", async () => Object.keys(await statusOf()).length > 0);
    expect(await statusOf()).toEqual({ note: REPLACED });
  } finally {
    device.stop();
  }
});
