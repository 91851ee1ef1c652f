import { McpServer, type Server } from "@modelcontextprotocol/server";
import { AjvJsonSchemaValidator } from "@modelcontextprotocol/server/validators/ajv";
import type { Fleet } from "../../client/index.ts";
import { FleetError } from "../../core/errors.ts";
import { INSTRUCTIONS, MAIL_INSTRUCTIONS } from "../tools/catalog.ts";
import { throwAsRpcError } from "./errors.ts";
import { completeDeviceId, listResources, MIME_TYPE, readResource, RESOURCE_TEMPLATES } from "./resources.ts";
import type { Surroundings } from "./surroundings.ts";
import { operationTasks } from "./tasks.ts";
import { serveTools } from "./tool-calls.ts";
import { VERSION } from "./version.ts";

const CAPABILITIES = { tools: {}, resources: { subscribe: true }, completions: {} };
/** Left out, every server would build its own. */
const jsonSchemaValidator = new AjvJsonSchemaValidator();
/** These change only with an upgrade. The tools depend on the token's role, so nothing may be shared. */
const LASTING = { ttlMs: 300_000, cacheScope: "private" } as const;
const cacheHints = { "server/discover": LASTING, "tools/list": LASTING, "resources/templates/list": LASTING };

function serveResources(server: Server, { fleet, revision }: Surroundings): void {
  const withFleet = <Result>(work: (fleet: Fleet) => Result | Promise<Result>, uri?: string): Promise<Result> =>
    fleet()
      .then(work)
      .catch((error: unknown) => throwAsRpcError(error, { uri }));
  server.setRequestHandler("resources/templates/list", () => ({ resourceTemplates: RESOURCE_TEMPLATES }));
  server.setRequestHandler("resources/list", ({ params }, { mcpReq: { signal } }) =>
    fleet()
      .then((fleet) => listResources(fleet, signal, params?.cursor))
      .catch((error: unknown) => {
        // Gemini CLI drops every tool of a server whose list fails at its start, and so would have no estop.
        const isOutage = error instanceof FleetError && error.code === "connection_error" && !params?.cursor;
        return isOutage ? { resources: [], _meta: { "fleetcall/unavailable": error.message } } : throwAsRpcError(error);
      }),
  );
  server.setRequestHandler("resources/read", async ({ params: { uri } }, { mcpReq: { signal } }) => ({
    contents: [{ uri, mimeType: MIME_TYPE, text: await withFleet((fleet) => readResource(fleet, signal, uri), uri) }],
  }));
  server.setRequestHandler("completion/complete", async ({ params: { ref, argument } }, { mcpReq: { signal } }) => {
    if (ref.type !== "ref/resource" || argument.name !== "device_id") return { completion: { values: [] } };
    return { completion: await withFleet((fleet) => completeDeviceId(fleet, signal, argument.value)) };
  });
  // On the new revision, the transport serves `subscriptions/listen` instead.
  if (revision.era === "modern") return;
  server.setRequestHandler("resources/subscribe", async ({ params: { uri } }) => {
    await withFleet(() => revision.subscriptions().add(uri), uri);
    return {};
  });
  server.setRequestHandler("resources/unsubscribe", async ({ params: { uri } }) => {
    await withFleet(() => revision.subscriptions().remove(uri), uri);
    return {};
  });
}

/** The tools and resources, ready to be connected to a transport. */
export function createMcpServer(surroundings: Surroundings): Server {
  const { revision, pushes, host } = surroundings;
  const capabilities = { ...CAPABILITIES, ...(pushes && { experimental: { "claude/channel": {} } }) };
  const instructions = host ? `${INSTRUCTIONS}\n\n${MAIL_INSTRUCTIONS}` : INSTRUCTIONS;
  const added =
    revision.era === "modern" ? { tasks: operationTasks(surroundings), events: revision.events } : undefined;
  // Only McpServer takes extensions. Told of the capabilities, it would serve tools and resources in its own way.
  const { server } = new McpServer(
    { name: "fleetcall", version: VERSION },
    { instructions, jsonSchemaValidator, cacheHints, extensions: Object.values(added ?? {}) },
  );
  server.registerCapabilities(capabilities);
  serveTools(server, surroundings, added?.tasks);
  serveResources(server, surroundings);
  return server;
}
