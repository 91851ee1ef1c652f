import { once } from "node:events";
import { createServer } from "node:http";
import { expect, test } from "@jest/globals";
import { rpc } from "fleetcall/edge";
import { pickPorts } from "../../cli/local/ports.ts";
import { runCli } from "../support/cli.ts";
import { useFleet } from "../support/fleet.ts";
import { until } from "../support/until.ts";

const fleet = useFleet({ env: { FLEETCALL_HEARTBEAT: "1s" } });

test("a silent device is counted as unknown, and an old connection is asked to move", async () => {
  const port = await pickPorts(1);
  const { url } = await fleet.cluster.add("dispatcher", {
    FLEETCALL_MONITOR_PORT: String(port),
    FLEETCALL_CONNECTION_AGE: "3s",
  });
  const scrape = async () => (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
  const states: string[] = [];
  const hang = rpc({ handler: (_, { signal }) => once(signal, "abort") });
  await fleet.device({ id: "a", functions: { hang } }, 0, {
    url: [url],
    onConnection: ({ state }) => states.push(state),
  });
  expect(await scrape()).toContain("fleetcall_attached_devices 1");
  expect(await fleet.clients[0].invoke("function(hang)", {}, { timeoutMs: 200 })).toMatchObject({ outcome: "unknown" });
  await until("it is counted", async () => (await scrape()).includes('fleetcall_calls_total{outcome="unknown"} 1'));
  await until("it has moved", () => states.length > 1);
  expect(new Set(states)).toEqual(new Set(["online"]));
});

test("OpenTelemetry is loaded only when its variables are set, and then sends protobuf", async () => {
  const bodies: string[] = [];
  const collector = createServer(async (request, response) => {
    bodies.push(`${request.url} ${request.headers["content-type"]} ${Buffer.concat(await request.toArray())}`);
    response.end();
  });
  await once(collector.listen(0, "127.0.0.1"), "listening");
  const endpoint = { OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${collector.address().port}` };
  const loadsIt = async (variables) => {
    const env = {
      FLEETCALL_URL: fleet.cluster.url,
      FLEETCALL_TOKEN: fleet.cluster.token,
      NODE_DEBUG: "esm",
      ...variables,
    };
    return (await runCli(["discover", "device(*)"], { env })).stderr.includes("@opentelemetry");
  };
  expect(await Promise.all([{}, { ...endpoint, OTEL_SDK_DISABLED: "true" }, endpoint].map(loadsIt))).toEqual([
    false,
    false,
    true,
  ]);
  collector.close();
  expect(bodies).toEqual([
    expect.stringMatching(/^\/v1\/traces application\/x-protobuf [^]*RegistryService\/Discover/),
  ]);
});
