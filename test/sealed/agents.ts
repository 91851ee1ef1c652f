import { afterAll } from "@jest/globals";
import { connect, type CreateTokenOptions, type Fleet } from "fleetcall";
import type { TestFleet } from "../support/fleet.ts";
import { scratchFolders } from "../support/scratch.ts";

export type Agent = Fleet & { name: string; token: string; keysFolder: string };

/** Call at the top of a test file. Each agent has its own keys, as if it were on a machine of its own. */
export function useAgents(fleet: TestFleet) {
  const scratch = scratchFolders();
  const clients: Fleet[] = [];
  let serial = 0;
  afterAll(() => Promise.all(clients.map((client) => client.close())));

  /** The holder of a token, in a home that is empty. */
  function elsewhere({ name, token }: { name: string; token: string }): Agent {
    const { registries } = fleet.cluster;
    const keysFolder = scratch();
    const client = connect({
      url: registries[clients.length % registries.length].url,
      token,
      keysFolder,
      exactIntegers: true,
    });
    clients.push(client);
    return Object.assign(client, { name, token, keysFolder });
  }

  async function withoutKey(options: Partial<CreateTokenOptions> = {}): Promise<Agent> {
    const name = `Agent.${++serial}`;
    return elsewhere({ name, ...(await fleet.clients[0].access.createToken(name, { role: "agent", ...options })) });
  }

  async function withKey(): Promise<Agent> {
    const agent = await withoutKey();
    await agent.keys.publish();
    return agent;
  }

  return { agents: (count: number) => Promise.all(Array.from({ length: count }, withKey)), withoutKey, elsewhere };
}

export const unreadOf = async (agent: Fleet) => (await agent.messages.inbox()).messages;
export const textsOf = ({ messages }) => messages.map(({ text }) => text);
