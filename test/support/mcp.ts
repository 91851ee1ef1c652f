import { fileURLToPath } from "node:url";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import type { RequestOptions } from "@modelcontextprotocol/sdk/shared/protocol.js";
import { parseExactJson } from "../../core/json.ts";
import { CLI_PATH } from "./cli.ts";
import type { Cluster, Service } from "./cluster.ts";

export const TRANSPORTS = ["stdio", "http"] as const;

export interface McpHost {
  /** The SDK's own client. */
  client: Client;
  /** Calls a tool. `answer` is `text` parsed, with 64-bit integers as bigints. */
  call(
    name: string,
    args?: object,
    options?: RequestOptions,
  ): Promise<{ answer; text: string; isError: boolean; images }>;
  /** The channel notifications that it has been sent. */
  pushes: { content: string; meta: Record<string, string> }[];
  /** Of its stdio server. */
  pid?: number;
  close(): Promise<void>;
}

export interface McpOptions {
  /** Left out, the cluster's admin token. */
  token?: string;
  /** For stdio: the flags of `fleetcall mcp`, such as `--read-only`. */
  args?: string[];
  /** For stdio: more variables. */
  env?: Record<string, string>;
  /** For http. Left out, one that all hosts of the cluster share. */
  gateway?: Service;
}

const gateways = new WeakMap<Cluster, Promise<Service>>();

/** Starts one more gateway. It is stopped with the cluster. */
export function addGateway(cluster: Cluster, env: Record<string, string> = {}): Promise<Service> {
  return cluster.add("gateway", { FLEETCALL_DISPATCHER_URL: cluster.url, ...env });
}

/** The gateway that hosts of a cluster share, started at the first call. */
export function gatewayOf(cluster: Cluster): Promise<Service> {
  if (!gateways.has(cluster)) gateways.set(cluster, addGateway(cluster));
  return gateways.get(cluster)!;
}

async function hostOn(transport): Promise<McpHost> {
  const client = new Client({ name: "test-host", version: "1.0.0" });
  const pushes = [];
  client.fallbackNotificationHandler = async ({ method, params }) => {
    if (method === "notifications/claude/channel") pushes.push(params);
  };
  await client.connect(transport);
  return {
    client,
    pushes,
    pid: transport.pid,
    async call(name, args = {}, options) {
      const { content, isError } = await client.callTool({ name, arguments: { ...args } }, undefined, options);
      const { text } = content[0];
      return { answer: parseExactJson(text), text, isError: isError === true, images: content.slice(1) };
    },
    close: () => client.close(),
  };
}

/** Starts `fleetcall mcp` with these variables alone, and connects to it. */
export function startStdioHost(
  env: Record<string, string>,
  args: string[] = [],
  cwd?: string,
  main = CLI_PATH,
): Promise<McpHost> {
  const noHome = fileURLToPath(new URL("../../.cache/no-home", import.meta.url));
  const command = { command: process.execPath, args: [main, "mcp", ...args], cwd };
  return hostOn(new StdioClientTransport({ ...command, env: { FLEETCALL_HOME: noHome, ...env } }));
}

/** Connects the SDK's real client to a cluster, through the built `fleetcall mcp` or a real gateway. Close it. */
export async function connectMcp(
  cluster: Cluster,
  transport: (typeof TRANSPORTS)[number],
  { token = cluster.token, args, env, gateway }: McpOptions = {},
): Promise<McpHost> {
  if (transport === "stdio")
    return startStdioHost({ FLEETCALL_URL: cluster.url, FLEETCALL_TOKEN: token, ...env }, args);
  const { url } = gateway ?? (await gatewayOf(cluster));
  const requestInit = { headers: { authorization: `Bearer ${token}` } };
  return hostOn(new StreamableHTTPClientTransport(new URL("/mcp", url), { requestInit }));
}
