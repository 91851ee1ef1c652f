import { afterAll, beforeAll } from "@jest/globals";
import { connect, type Fleet } from "fleetcall";
import { readHome } from "../../client/endpoint/home.ts";
import { runCli } from "../support/cli.ts";
import { scratchFolders } from "../support/scratch.ts";

/** Call at the top of a test file, for what `fleetcall up` starts. */
export function useLocalSystem() {
  const system = {
    env: { FLEETCALL_HOME: "" },
    connection: {} as { url?: string; token?: string },
    fleet: undefined as Fleet,
    gateway: "",
    /** The one that `up` printed. */
    firstLink: "",
    newLink: async (): Promise<string> => JSON.parse((await runCli(["console"], system)).stdout).link,
  };
  afterAll(async () => {
    await system.fleet?.close();
    await runCli(["down"], system);
  });
  const scratch = scratchFolders();
  beforeAll(async () => {
    system.env.FLEETCALL_HOME = scratch();
    const { stdout, stderr } = await runCli(["up", "--detach", "--port", "0"], system);
    system.gateway = JSON.parse(stdout).gateway_url;
    [system.firstLink] = /http\S+/.exec(stderr);
    system.fleet = connect((system.connection = readHome(system.env.FLEETCALL_HOME)));
  });
  return system;
}
