// Jest maps `fleetcall` to the sources. These tests run plain Node.js programs, which get the bundles in dist/lib.
import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { afterAll, beforeAll, expect, test } from "@jest/globals";
import { validatorFor } from "../../edge-agent/schema/validator.ts";
import { type Cluster, startCluster } from "../support/cluster.ts";

let cluster: Cluster;

beforeAll(async () => void (cluster = await startCluster()));
afterAll(() => cluster?.stop());

/** Runs a module, and gives the value that it leaves in `result`. */
async function resultOf(program: string) {
  const args = ["--input-type=module", "--eval", `${program}\nconsole.log(JSON.stringify(result));`];
  const env = { FLEETCALL_URL: cluster.url, FLEETCALL_TOKEN: cluster.token };
  const { stdout } = await promisify(execFile)(process.execPath, args, { env, timeout: 30_000 });
  return JSON.parse(stdout);
}

test("a device loads no loose package and compiles no meta-schema", async () => {
  const { files, generated, builtins, answer } = await resultOf(`
    import { Session } from "node:inspector";
    import { startDevice } from "fleetcall/edge";
    const functions = { echo: { params: { properties: { volume: { type: "number" } } }, handler: (params) => params } };
    const device = await startDevice({ id: "lean", functions }, { transport: "websocket" });
    const result = { builtins: [...process.moduleLoadList], files: [], generated: [] };

    const session = new Session();
    session.connect();
    session.on("Debugger.scriptParsed", ({ params: { url, scriptId } }) => {
      if (url.endsWith(".js")) result.files.push(url);
      if (url === "") session.post("Debugger.getScriptSource", { scriptId }, (_, got) => result.generated.push(got.scriptSource));
    });
    session.post("Debugger.enable");
    session.disconnect();

    result.answer = await device.fleet.invoke("device(lean).function(echo)", { volume: 3 });
    await device.stop();`);

  expect(files.filter((url: string) => !url.includes("/dist/lib/"))).toEqual([]);
  expect(generated.join()).toContain("volume");
  expect(generated.join()).not.toContain("$dynamicAnchor");
  expect(builtins.filter((name: string) => name.includes("undici"))).toEqual([]);
  expect(answer).toMatchObject({ success: true, result: { volume: 3 } });
});

test("the entry points share their classes", async () => {
  const result = await resultOf(`
    import * as edge from "fleetcall/edge";
    import { connect, FleetError, RawJson } from "fleetcall";
    import { testDevice } from "fleetcall/testing";
    import "fleetcall/tools";
    const functions = { read: { handler: () => new RawJson('{"raw":true}') } };
    const device = await edge.startDevice({ id: "shared", functions }, { transport: "http2" });
    const result = {
      error: edge.FleetError === FleetError,
      testing: await testDevice({}).catch((error) => error instanceof FleetError),
      fleet: device.fleet.constructor === connect().constructor,
      ...(await device.fleet.invoke("device(shared).function(read)")).result,
    };
    await device.stop();`);
  expect(result).toEqual({ error: true, testing: true, fleet: true, raw: true });
});

test("the precompiled meta-schemas refuse a schema as the compiled ones do", async () => {
  const bad = { required: "a", properties: { a: { type: "text" }, b: { items: { minimum: "1" } } } };
  const messages = await resultOf(`
    import { startDevice } from "fleetcall/edge";
    const result = [];
    for (const $schema of ["http://json-schema.org/draft-07/schema#", undefined]) {
      const functions = { f: { params: { $schema, ...${JSON.stringify(bad)} }, handler() {} } };
      result.push(await startDevice({ id: "bad", functions }).catch((error) => error.cause.message));
    }`);
  const expected = [];
  for (const $schema of ["http://json-schema.org/draft-07/schema#", undefined])
    await validatorFor({ $schema, ...bad }, "input", "f").catch((error) => expected.push(error.cause.message));
  expect(expected).toEqual([expect.stringContaining("items.minimum"), expect.stringContaining("items.minimum")]);
  expect(messages).toEqual(expected);
});
