// The tests of fleetcall-edge. They are part of release.test.ts, so that the release is built once.
import { once } from "node:events";
import { lstatSync, readdirSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { connect } from "node:net";
import { join, resolve } from "node:path";
import { pipeline } from "node:stream";
import { afterAll, beforeAll, expect, test } from "@jest/globals";
import { until } from "../support/until.ts";
import { expectTypesToCompile, LAMP, type Released } from "./released.ts";
import { NEW_NODE } from "./tools.ts";

const BLOCK_BYTES = 4096;
/** How ELF, Mach-O, Windows and WebAssembly files begin. */
const BINARY_START = /^(7f454c46|c[ef]faedfe|cafebabe|4d5a|0061736d)/;
const ATTACHED = /"devices":1/;

export function testDevicePackage({ version, fileOf, newMachine, fleetcall }: Released) {
  /** It has the package globally, and has joined. */
  const device = newMachine();
  const command = join(device.prefix, "bin/fleetcall-edge");
  /** It has the package as a dependency. */
  const project = newMachine();
  const edge = async (...args) => JSON.parse(await device.run(command, [...args, "--json"]));
  const call = async (...args) => (await fleetcall("invoke", ...args)).result;
  const servers = [];
  let admin;

  async function listen(server) {
    servers.push(server);
    await once(server.listen(0, "127.0.0.1"), "listening");
    return `http://127.0.0.1:${server.address().port}`;
  }

  beforeAll(async () => {
    const tarball = fileOf("fleetcall-edge-VERSION.tgz");
    project.write("package.json", "{}");
    await Promise.all([device.run("npm", ["install", "--global", tarball]), project.run("npm", ["install", tarball])]);
    const { url } = await edge("join", (await fleetcall("invite", "--id=pi*")).code, "--name=pi");
    admin = { url, token: (await fleetcall("token", "create", "tests", "--role=admin")).token };
  });
  afterAll(() => servers.forEach((server) => server.close().closeAllConnections()));

  test("with its dependencies it takes under 15 MB of disk, and has no binary and no install script", () => {
    const top = join(project.folder, "node_modules");
    const paths = readdirSync(top, { recursive: true }).map((path) => join(top, path));
    const blocks = paths.reduce((sum, path) => sum + Math.ceil(lstatSync(path).size / BLOCK_BYTES), 0);
    expect(blocks * BLOCK_BYTES).toBeLessThan(15_000_000);
    const files = paths.filter((path) => lstatSync(path).isFile());
    const isNative = (path) =>
      /\.(node|gyp)$/.test(path) || BINARY_START.test(readFileSync(path).toString("hex", 0, 4));
    expect(files.filter(isNative)).toEqual([]);
    const { packages } = JSON.parse(readFileSync(join(top, ".package-lock.json"), "utf8"));
    expect(Object.keys(packages)).toEqual(["node_modules/fleetcall-edge", "node_modules/zod"]);
    expect(Object.values(packages).filter(({ hasInstallScript }) => hasInstallScript)).toEqual([]);
  });

  test("its modules have types, and export what the full package's do", async () => {
    const names = { edge: "fleetcall-edge", testing: "fleetcall-edge/testing", client: "fleetcall-edge/client" };
    await expectTypesToCompile(project, names, "es2023");
    for (const [module, name] of Object.entries(names)) {
      const printed = await project.run("node", [
        "-e",
        `import("${name}").then((m) => console.log("%j", Object.keys(m)))`,
      ]);
      expect(JSON.parse(printed)).toEqual(Object.keys(await import(resolve(`dist/lib/${module}.js`))).sort());
    }
  });

  test.each([
    ["pi-own", "fleetcall-edge", "fleetcall-edge/client"],
    ["pi-full", "fleetcall/edge", "fleetcall"],
  ])("it runs %s, a module that imports %s, which answers calls", async (id, ...imports) => {
    device.write(`${id}.js`, LAMP(...imports));
    const lamp = device.start(command, ["run", `${id}.js`, `--id=${id}`]);
    await lamp.printed(ATTACHED);
    expect(await call(id, "set_light", "on=true")).toEqual({ on: true });
    await expect(call(id, "dim", "level=10")).rejects.toThrow("<= 9");
    expect(await call(id, "compare_copies")).toEqual({ knows_errors: true });
    expect(await lamp.stop("SIGTERM")).toBe(0);
  });

  test("it runs a YAML file under the joined name, by the command line of its service", async () => {
    device.write("greeter.yaml", "functions: { greet: { run: [echo, hello] } }\n");
    const { text } = await edge("service", "install", "greeter.yaml", "--print");
    // By this mark, either command manages the services of the other.
    expect(text).toContain('Written by "fleetcall service install"');
    await device.start("sh", ["-c", `exec ${/^ExecStart=(.*)/m.exec(text)[1]}`]).printed(ATTACHED);
    expect(JSON.stringify(await call("pi", "greet"))).toContain("hello");
  });

  test("TypeScript runs on a Node.js that removes types, and is refused clearly on another", async () => {
    device.write("typed.ts", `${LAMP("fleetcall-edge", "fleetcall")}\nexport const watts: number = 9;`);
    await device.start(NEW_NODE, [command, "run", "typed.ts", "--id=pi-typed"]).printed(ATTACHED);
    expect(await call("pi-typed", "set_light", "on=false")).toEqual({ on: false });
    const withoutTypes = process.features.typescript ? ["--no-experimental-strip-types"] : [];
    await expect(device.run("node", [...withoutTypes, command, "run", "typed.ts"])).rejects.toThrow(
      /typed.ts is TypeScript[^]*Node.js 22.18 or later/,
    );
  });

  test.each([
    ["bad.js", "export {};\nconst x = ;", /syntax error at \S+bad.js:2/],
    ["bad.ts", "export {};\nconst x = ;", /syntax error at \S+bad.ts:2/],
    ["enum.ts", "export enum Colour { red }", /enum[^]*Compile the file/],
    ["tools.js", 'import "fleetcall/tools";', /only the full fleetcall package/],
  ])("it says why %s cannot be loaded", async (file, text, reason) => {
    device.write(file, text);
    await expect(device.run(NEW_NODE, [command, "run", file])).rejects.toThrow(reason);
  });

  test("its advice names its own command, and it starts no control plane", async () => {
    const { run, write } = newMachine();
    write("idle.yaml", "functions: { idle: { run: ['true'] } }\n");
    expect(await run(command, ["--version"])).toBe(`${version}\n`);
    expect(await run(command, ["--help"])).not.toMatch(/fleetcall (?!fleet)|invoke/);
    await expect(run(command, ["run", "idle.yaml"])).rejects.toThrow('"fleetcall-edge join CODE"');
    await expect(run(command, ["up"])).rejects.toThrow('"up" needs the full fleetcall package');
    await expect(run(command, ["service", "install"])).rejects.toThrow("missing required argument 'FILE'");
  });

  /** Runs a program that starts a device and calls it, and gives the result. */
  function pingItself({ node = "node", flags = [], transport = undefined, env = {} }) {
    project.write(
      "program.mjs",
      `import { startDevice } from "fleetcall-edge";
      import { connect } from "fleetcall-edge/client";
      const options = ${JSON.stringify({ ...admin, transport })};
      const device = await startDevice({ id: "program", functions: { ping: { handler: () => "pong" } } }, options);
      const fleet = connect(options);
      console.log((await fleet.invoke("device(program).function(ping)")).result);
      await Promise.all([device.stop(), fleet.close()]);`,
    );
    return project.run(node, [...flags, "program.mjs"], { env });
  }

  test.each([
    ["over a WebSocket", { transport: "websocket" }],
    ["in its build for browsers", { node: NEW_NODE, flags: ["--conditions=browser"] }],
  ])("a program starts a device and calls it, %s", async (_how, options) => {
    expect(await pingItself(options)).toBe("pong\n");
  });

  // The next three load packages that are bundled in chunks of their own.
  test("it goes through a forward proxy", async () => {
    const port = Number(new URL(admin.url).port);
    const proxy = createServer().on("connect", (_request, socket) => {
      socket.write("HTTP/1.1 200 OK\r\n\r\n");
      pipeline(socket, connect(port, "127.0.0.1"), socket, () => {});
    });
    const address = await listen(proxy);
    const env = { HTTP_PROXY: address, http_proxy: address, NO_PROXY: "", no_proxy: "" };
    const args = ["whoami", `--url=http://fleet.test:${port}`, `--token=${admin.token}`];
    expect(JSON.parse(await device.run(command, args, { env }))).toMatchObject({ name: "tests" });
  });

  test.each(["http/json", "http/protobuf"])("it sends traces as %s", async (protocol) => {
    let received = "";
    const collector = createServer((request, response) =>
      request.on("data", (bytes) => (received += bytes)).on("end", () => response.end()),
    );
    const env = { OTEL_EXPORTER_OTLP_ENDPOINT: await listen(collector), OTEL_EXPORTER_OTLP_PROTOCOL: protocol };
    await pingItself({ env });
    await until("a span arrives", () => received.includes("InvokeService/Invoke"));
  });

  test("it scans for a control plane, here on a network with nothing in it", async () => {
    const scan = device.start("unshare", ["--map-root-user", "--net", command, "scan", "--timeout=100ms"]);
    expect([(await once(scan.child, "close"))[0], scan.output]).toEqual([4, '{"found":[]}\n']);
  });

  test("it shows its fleet, and leaves it", async () => {
    expect(await edge("whoami")).toMatchObject({ name: "pi", role: "device" });
    expect(await edge("status")).toMatchObject({ url: admin.url });
    expect((await edge("context", "list")).contexts).toMatchObject([{ joined_as: "pi" }]);
    expect(await edge("leave")).toMatchObject({ name: "pi", revoked: true });
  });
}
