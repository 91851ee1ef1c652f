// Clients of the SDK's current line, and requests written by hand, for revision 2026-07-28.
import { Client, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";
import { StdioClientTransport } from "@modelcontextprotocol/client/stdio";
import { afterEach } from "@jest/globals";
import { rpc } from "fleetcall/edge";
import { parseExactJson } from "../../core/json.ts";
import { CLI_PATH } from "../support/cli.ts";
import type { TestFleet } from "../support/fleet.ts";
import { gatewayOf } from "../support/mcp.ts";
import { scratchFolders } from "../support/scratch.ts";

export const REVISION = "2026-07-28";

export const answerOf = (result) => parseExactJson(result.content[0].text);

/** Call at the top of a test file. Gives a connector of clients, which are closed after each test. */
export function useHosts(fleet: TestFleet) {
  const newFolder = scratchFolders();
  const clients: Client[] = [];
  afterEach(() => Promise.all(clients.splice(0).map((client) => client.close())));
  return async (transport: "stdio" | "http", options = {}) => {
    const {
      mode = { pin: REVISION },
      token = fleet.cluster.token,
      args = [],
      url,
      env,
      authProvider,
      ...rest
    } = options;
    const client = new Client({ name: "test-host", version: "1.0.0" }, { versionNegotiation: { mode }, ...rest });
    clients.push(client);
    const variables = { FLEETCALL_HOME: newFolder(), FLEETCALL_URL: fleet.cluster.url, FLEETCALL_TOKEN: token, ...env };
    const signIn = authProvider ? { authProvider } : { requestInit: { headers: { authorization: `Bearer ${token}` } } };
    await client.connect(
      transport === "stdio"
        ? new StdioClientTransport({ command: process.execPath, args: [CLI_PATH, "mcp", ...args], env: variables })
        : new StreamableHTTPClientTransport(new URL("/mcp", url ?? (await gatewayOf(fleet.cluster)).url), signIn),
    );
    const call = async (name, args = {}, more?) => answerOf(await client.callTool({ name, arguments: args }, more));
    return { client, call };
  };
}

let lastId = 0;

/** Sends one request under a new id. Gives the message that answers it. */
export async function send(url: string, token: string, method: string, params, { signal, capabilities = {} } = {}) {
  const _meta = {
    "io.modelcontextprotocol/protocolVersion": REVISION,
    "io.modelcontextprotocol/clientCapabilities": capabilities,
    ...params._meta,
  };
  const name = params.name ?? params.taskId;
  const response = await fetch(`${url}/mcp`, {
    method: "POST",
    signal,
    headers: {
      authorization: `Bearer ${token}`,
      accept: "application/json, text/event-stream",
      "content-type": "application/json",
      "mcp-protocol-version": REVISION,
      "mcp-method": method,
      ...(name && { "mcp-name": name }),
    },
    body: JSON.stringify({ jsonrpc: "2.0", id: ++lastId, method, params: { ...params, _meta } }),
  });
  const text = await response.text();
  return JSON.parse([...text.matchAll(/^data: (.+)$/gm)].at(-1)?.[1] ?? text);
}

/** Starts a device whose function `hold` returns once `release` has been called. */
export async function holder(fleet: TestFleet, id: string, functions = {}) {
  const state = { calls: 0, aborted: 0, release() {} };
  const released = new Promise<void>((resolve) => (state.release = resolve));
  const handler = (_params, { signal }) => {
    const call = ++state.calls;
    return Promise.race([
      released.then(() => `call ${call}`),
      new Promise((_, reject) => signal.addEventListener("abort", () => (state.aborted++, reject(signal.reason)))),
    ]);
  };
  await fleet.device({ id, functions: { hold: rpc({ handler }), ...functions } });
  return state;
}
