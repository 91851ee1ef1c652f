import { readFileSync } from "node:fs";
import { afterAll, expect, test } from "@jest/globals";
import { scratchFolders } from "../support/scratch.ts";
import { until } from "../support/until.ts";
import { Network } from "./containers.ts";
import { runMainJob } from "./main-job.ts";
import { run } from "./tools.ts";

const network = new Network(scratchFolders()());
afterAll(() => network.close());

const load = (env) =>
  run("docker-compose", ["--file=deploy/compose.yaml", "--env-file=/dev/null", "config", "--format=json"], {
    env: { PATH: process.env.PATH, ...env },
  });

test("the Compose file asks for its secrets", async () => {
  await expect(load({})).rejects.toThrow("set it to");
});

test("its services pass their health checks, and run the main job", async () => {
  const token = "the-admin-token";
  const services = Object.entries<Record<string, never>>(
    JSON.parse(await load({ FLEETCALL_ADMIN_TOKEN: token, NATS_PASSWORD: "12ab" })).services,
  );
  await network.name(services.map(([host]) => host));
  for (const [host, { image, command: args, environment: env, volumes = [] }] of services) {
    const files = volumes.map(({ type, source, target }) =>
      type === "bind" ? [target, readFileSync(source, "utf8")] : [`${target}/`, ""],
    );
    network.start({ host, image, args, env, files: Object.fromEntries(files) });
  }
  for (const [host, { healthcheck }] of services.filter(([host]) => host !== "nats")) {
    const [, program, ...args] = healthcheck.test.map((word) => network.map(host, word));
    await until(`${host} is healthy`, () =>
      run(program, args).then(
        () => true,
        () => false,
      ),
    );
  }
  const published = services.flatMap(([host, { ports = [] }]) =>
    ports.map(({ target }) => `http://127.0.0.1:${network.port(host, target)}`),
  );
  await runMainJob({ url: published.slice(0, 2), token }, published[2]);
}, 120_000);
