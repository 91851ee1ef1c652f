import { afterAll } from "@jest/globals";
import { connect, type CreateTokenOptions, type Fleet } from "fleetcall";
import type { TestFleet } from "./fleet.ts";

/** Call at the top of a test file. Gives a maker of tokens, each with a client that is closed after the file's tests. */
export function useTokens(fleet: TestFleet) {
  const clients: Fleet[] = [];
  afterAll(() => Promise.all(clients.map((client) => client.close())));
  return async (name: string, options: CreateTokenOptions, dispatcher = 0) => {
    const { token } = await fleet.clients[0].access.createToken(name, options);
    const client = connect({ url: fleet.cluster.dispatchers[dispatcher].url, token });
    clients.push(client);
    return { token, client };
  };
}

/** The code with which some work was refused, or "ok". */
export const codeOf = (work: Promise<unknown>): Promise<string> =>
  work.then(
    () => "ok",
    (error) => error.code,
  );

export async function collect<Item>(items: AsyncIterable<Item>, count = Infinity): Promise<Item[]> {
  const all: Item[] = [];
  for await (const item of items) if (all.push(item) === count) break;
  return all;
}
