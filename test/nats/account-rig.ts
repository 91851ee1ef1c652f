// Real services on a NATS account that a test configures, and may change while they run.
import { randomBytes } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect } from "@jest/globals";
import { connect } from "fleetcall";
import { startDevice } from "fleetcall/edge";
import { pickPorts } from "../../cli/local/ports.ts";
import { CLI_PATH, runCli } from "../support/cli.ts";
import { startNats } from "../support/nats.ts";
import { usePrograms } from "../support/programs.ts";
import { scratchFolders } from "../support/scratch.ts";
import { until } from "../support/until.ts";

const page = readFileSync(new URL("../../docs/nats-account.md", import.meta.url), "utf8");
/** The configuration that the docs give as the least. */
export const DOCUMENTED = /```hcl\n(.*?)```/s.exec(page)![1];
export const LOGIN = { FLEETCALL_NATS_USER: "fleetcall", FLEETCALL_NATS_PASSWORD: "change-me" };
const TOKEN = randomBytes(16).toString("hex");

/** An account with these JetStream limits, whose user may do anything. */
export const accountWith = (jetstream: string, user = "") =>
  `accounts { A { jetstream: ${jetstream}, ${user} users: [{ user: fleetcall, password: change-me }] } }`;

/** Text that does not compress. */
export const noise = (length: number) => randomBytes(length / 2).toString("hex");

interface Options {
  nodes?: number;
  env?: Record<string, string>;
  /** The path of another nats-server. */
  server?: string;
}

async function startServers(config: string, { nodes, server }: Options) {
  const usual = process.env.FLEETCALL_NATS_SERVER;
  if (server) process.env.FLEETCALL_NATS_SERVER = server;
  return startNats({ config, nodes }).finally(() => {
    if (server) process.env.FLEETCALL_NATS_SERVER = usual;
  });
}

/** Call at the top of a test file. All that a test starts is stopped after it. */
export function useAccounts() {
  const [run, newFolder] = [usePrograms(), scratchFolders()];
  const endings: (() => Promise<unknown>)[] = [];
  afterEach(async () => {
    for (const end of endings.splice(0).reverse()) await end();
  });

  async function startAccount(config: string, options: Options = {}) {
    const nats = await startServers(config, options);
    endings.push(() => nats.stop());
    const [node] = nats.nodes;
    const home = newFolder();
    const shared = { FLEETCALL_HOME: home, FLEETCALL_NATS_URL: nats.urls.join(","), ...(options.env ?? LOGIN) };
    const cli = (args: string[], env = {}) => runCli(args, { env: { ...shared, HOME: home, ...env }, cwd: home });

    /** Does not wait until it is ready. */
    async function launch(role: string, env = {}) {
      const port = String(await pickPorts(1));
      const url = `http://127.0.0.1:${port}`;
      const variables = { ...shared, FLEETCALL_ADMIN_TOKEN: TOKEN, FLEETCALL_PORT: port, ...env };
      const program = run(process.execPath, [CLI_PATH, "serve", role], { env: variables });
      endings.push(() => program.stop());
      let said = "nothing";
      const says = (check: (response: Response) => boolean) =>
        until(`the ${role} answers as expected`, async () => {
          const response = await fetch(`${url}/readyz`).catch(() => undefined);
          said = (await response?.json())?.status ?? said;
          return response && check(response) && said;
        }).catch((error) => {
          throw new Error(`${error.message} It says: ${said}\n${program.output.slice(-3000)}`);
        });
      return {
        url,
        program,
        ready: () => says(({ ok }) => ok),
        /** Waits until /readyz fails with these words, and the log has them. */
        async names(words: string) {
          const cause = await says(({ status }) => status === 503 && said.includes(words));
          await until(`the log has "${words}"`, () => program.output.includes(words));
          return cause;
        },
        doctor: async () => JSON.parse((await cli(["doctor", "--url", url, "--token", TOKEN, "--json"])).stdout),
      };
    }

    function client(url: string, token = TOKEN) {
      const fleet = connect({ url, token });
      endings.push(() => fleet.close());
      return fleet;
    }

    /** A registry and dispatchers that are ready, and a client of the first dispatcher. */
    async function serve(dispatchers = 1, env = {}) {
      const services = [];
      for (const role of [...Array(dispatchers).fill("dispatcher"), "registry"]) services.push(await launch(role, env));
      await Promise.all(services.map((service) => service.ready()));
      const fleet = client(services[0].url);
      await until("the registry is known", () => fleet.discover("device(*)").catch(() => undefined));
      return { services, fleet, stop: () => Promise.all(services.map(({ program }) => program.stop())) };
    }

    async function attach(definition, url: string) {
      const device = await startDevice(definition, { url, token: TOKEN, onConnection() {} });
      endings.push(() => device.stop());
      return device;
    }

    async function reload(changed: string) {
      const outcomes = () => node.log.match(/(Reloaded|Failed to reload) server configuration.*/g) ?? [];
      const before = outcomes().length;
      // A reload forgets these flags of the server.
      const flags = `server_name: node-0\njetstream { store_dir: "${node.folder}" }`;
      writeFileSync(join(node.folder, "..", "nats.conf"), `${flags}\n${changed}`);
      await node.kill("SIGHUP");
      expect(await until("NATS has reloaded", () => outcomes()[before])).toMatch(/^Reloaded/);
    }

    return { node, cli, launch, client, serve, attach, reload };
  }
  return { startAccount, newFolder };
}
