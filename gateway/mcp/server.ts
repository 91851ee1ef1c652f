import { Server } from "@modelcontextprotocol/sdk/server/index.js";
import type { RequestHandlerExtra } from "@modelcontextprotocol/sdk/shared/protocol.js";
import * as mcp from "@modelcontextprotocol/sdk/types.js";
import { AjvJsonSchemaValidator } from "@modelcontextprotocol/sdk/validation/ajv";
import type { Fleet } from "../../client/index.ts";
import { systemClock } from "../../core/clock.ts";
import { type ErrorCode, FleetError, quote } from "../../core/errors.ts";
import { stringifyJson } from "../../core/json.ts";
import { timeLimit, withTimeLimit } from "../../core/time-limit.ts";
import { INSTRUCTIONS, MAIL_INSTRUCTIONS } from "../tools/catalog.ts";
import type { ToolContext, ToolDeclaration } from "../tools/tool.ts";
import { VERSION } from "./version.ts";
import { completeDeviceId, listResources, MIME_TYPE, readResource, RESOURCE_TEMPLATES } from "./resources.ts";
import type { Subscriptions } from "./subscriptions.ts";
import { inSpan, readTraceparent, tracing } from "../../core/tracing.ts";
import { Images } from "../tools/images.ts";

/** What a transport gives the server of one host, or of one request. */
interface Surroundings {
  tools: readonly ToolDeclaration[];
  /** May throw a `FleetError`. */
  fleet: () => Promise<Fleet>;
  subscriptions: () => Subscriptions;
  /** Given if the host has an inbox. */
  host?: ToolContext["host"];
  /** Whether mail is pushed to it. */
  pushes?: boolean;
  /** Makes the calls under way stop waiting, and answer. */
  stopping?: AbortSignal;
  /** Hears of each call of a tool, once it has its answer. */
  onCall?: (call: { tool: string; ms: number; isError: boolean; cancelled: boolean }) => void;
}

type Asked = RequestHandlerExtra<mcp.ServerRequest, mcp.ServerNotification>;

const CAPABILITIES = { tools: {}, resources: { subscribe: true }, completions: {} };
/** Left out, every server would build its own. */
const jsonSchemaValidator = new AjvJsonSchemaValidator();

const RESOURCE_NOT_FOUND = -32_002;
const RPC_CODES: Partial<Record<ErrorCode, number>> = {
  not_found: RESOURCE_NOT_FOUND,
  invalid_argument: mcp.ErrorCode.InvalidParams,
  limit_exceeded: mcp.ErrorCode.InvalidRequest,
};

/** The SDK sends the `code`, `message` and `data` of what is thrown. Its own error class would prefix the message. */
function rpcError(code: number, message: string, data?: object): Error {
  return Object.assign(new Error(message), { code, data });
}

/** The protocol wants progress only for a host that asks. */
function progressReporter({ _meta, sendNotification }: Asked): ToolContext["onProgress"] {
  const progressToken = _meta?.progressToken;
  if (progressToken === undefined) return undefined;
  return (progress, total, message) => {
    sendNotification({ method: "notifications/progress", params: { progressToken, progress, total, message } }).catch(
      () => {},
    );
  };
}

function serveTools(server: Server, { tools, fleet, host, stopping, onCall }: Surroundings): void {
  server.setRequestHandler(mcp.ListToolsRequestSchema, () => ({
    tools: tools.map(({ name, description, inputSchema, annotations }) => {
      return { name, description, inputSchema, annotations };
    }),
  }));

  server.setRequestHandler(mcp.CallToolRequestSchema, async ({ params }, asked) => {
    const tool = tools.find(({ name }) => name === params.name);
    if (!tool) {
      const names = tools.map(({ name }) => name).join(", ");
      throw rpcError(mcp.ErrorCode.InvalidParams, `There is no tool ${quote(params.name)}. The tools are ${names}.`);
    }
    const run = async (signal: AbortSignal): ReturnType<ToolDeclaration["run"]> => {
      try {
        return await tool.run(params.arguments ?? {}, { fleet: await fleet(), host, signal, onProgress, images });
      } catch (error) {
        if (!(error instanceof FleetError)) throw error;
        return { answer: { error: { code: error.code, message: error.message } }, isError: true };
      }
    };
    const images = new Images();
    const onProgress = progressReporter(asked);
    const startedAt = systemClock.monotonic();
    const wanted = timeLimit(systemClock, Infinity, asked.signal, stopping ?? asked.signal);
    const traceparent = readTraceparent(params._meta?.traceparent ?? asked.requestInfo?.headers.traceparent);
    const span = tracing.tracer?.start(`tools/call ${tool.name}`, "server", traceparent);
    const { answer, isError } = await inSpan(span, () => withTimeLimit(wanted, run));
    span?.end(isError ? "tool_error" : undefined);
    const ms = Math.round(systemClock.monotonic() - startedAt);
    onCall?.({ tool: tool.name, ms, isError, cancelled: asked.signal.aborted });
    const pictures = images.shown.map(({ base64, media_type }) => ({
      type: "image",
      data: base64,
      mimeType: media_type,
    }));
    return { content: [{ type: "text", text: stringifyJson(answer) }, ...pictures], isError };
  });
}

function serveResources(server: Server, { fleet, subscriptions }: Surroundings): void {
  const withFleet = async <Result>(work: (fleet: Fleet) => Result | Promise<Result>): Promise<Result> => {
    try {
      return await work(await fleet());
    } catch (error) {
      if (!(error instanceof FleetError)) throw error;
      throw rpcError(RPC_CODES[error.code] ?? mcp.ErrorCode.InternalError, error.message, { code: error.code });
    }
  };
  server.setRequestHandler(mcp.ListResourceTemplatesRequestSchema, () => ({ resourceTemplates: RESOURCE_TEMPLATES }));
  server.setRequestHandler(mcp.ListResourcesRequestSchema, ({ params }, { signal }) =>
    withFleet((fleet) => listResources(fleet, signal, params?.cursor)),
  );
  server.setRequestHandler(mcp.ReadResourceRequestSchema, async ({ params: { uri } }, { signal }) => ({
    contents: [{ uri, mimeType: MIME_TYPE, text: await withFleet((fleet) => readResource(fleet, signal, uri)) }],
  }));
  server.setRequestHandler(mcp.SubscribeRequestSchema, async ({ params: { uri } }) => {
    await withFleet(() => subscriptions().add(uri));
    return {};
  });
  server.setRequestHandler(mcp.UnsubscribeRequestSchema, async ({ params: { uri } }) => {
    await withFleet(() => subscriptions().remove(uri));
    return {};
  });
  server.setRequestHandler(mcp.CompleteRequestSchema, async ({ params: { ref, argument } }, { signal }) => {
    if (ref.type !== "ref/resource" || argument.name !== "device_id") return { completion: { values: [] } };
    return { completion: await withFleet((fleet) => completeDeviceId(fleet, signal, argument.value)) };
  });
}

/** The tools and resources, ready to be connected to a transport. */
export function createMcpServer(surroundings: Surroundings): Server {
  const capabilities = { ...CAPABILITIES, ...(surroundings.pushes && { experimental: { "claude/channel": {} } }) };
  const instructions = surroundings.host ? `${INSTRUCTIONS}\n\n${MAIL_INSTRUCTIONS}` : INSTRUCTIONS;
  const server = new Server(
    { name: "fleetcall", version: VERSION },
    { capabilities, instructions, jsonSchemaValidator },
  );
  serveTools(server, surroundings);
  serveResources(server, surroundings);
  return server;
}
