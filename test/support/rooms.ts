import { afterEach } from "@jest/globals";
import type { MessageBody, SendOptions } from "fleetcall";
import { runCli } from "./cli.ts";
import type { TestFleet } from "./fleet.ts";
import { type McpHost, startStdioHost } from "./mcp.ts";
import { useTokens } from "./tokens.ts";
import { until } from "./until.ts";

/** Call at the top of a test file. Gives a maker of agents, each in a room of its own name with the admin. */
export function useRoomMembers(fleet: TestFleet) {
  const tokenFor = useTokens(fleet);
  const hosts: McpHost[] = [];
  afterEach(() => Promise.all(hosts.splice(0).map((each) => each.close())));
  return async (name: string, home: string) => {
    const [admin] = fleet.clients;
    const { token, client } = await tokenFor(name, { role: "agent" });
    await Promise.all([admin.rooms.join(name), client.rooms.join(name)]);
    const env = { FLEETCALL_URL: fleet.cluster.url, FLEETCALL_TOKEN: token, FLEETCALL_HOME: home };
    return {
      token,
      client,
      /** The admin writes to the room. */
      say: async (body: MessageBody, options?: SendOptions) =>
        (await admin.messages.send(`#${name}`, body, options)).message_id,
      run: (args: string[], more = {}) => runCli(args, { env: { ...env, ...more } }),
      async host(...args: string[]) {
        const host = await startStdioHost(env, ["--as", name, ...args]);
        hosts.push(host);
        return {
          ...host,
          pushOf: (id: string) =>
            until(`${id} is pushed`, () => host.pushes.find(({ meta }) => meta.message_id === id)),
          pushedIds: () => host.pushes.flatMap(({ meta }) => meta.message_id ?? []),
          notices: () => host.pushes.filter(({ meta }) => meta.type === "notice").map(({ content }) => content),
        };
      },
    };
  };
}
