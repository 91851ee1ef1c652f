import type { IncomingMessage, ServerResponse } from "node:http";
import OAuth2Server from "@node-oauth/oauth2-server";
import { HttpRefusal, readBody, sendJson, type Site } from "../http.ts";
import { allowOrigin } from "../origins.ts";
import type { Upstream } from "../upstream.ts";
import { type Addresses, addressesOf, type OAuthSettings, RESOURCE_METADATA_PATH } from "./addresses.ts";
import { consent } from "./authorization.ts";
import { Clients, GRANT_TYPES, registerClient } from "./clients.ts";
import { type Internet, REAL_INTERNET } from "./public-fetch.ts";
import { exchange } from "./token-endpoint.ts";

const SERVER_METADATA_PATH = "/.well-known/oauth-authorization-server";
const MAX_BODY_BYTES = 128 * 1024;

interface Exchange {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly addresses: Addresses;
  readonly body: () => Promise<string>;
}

type Route = readonly [method: "GET" | "POST", serve: (exchange: Exchange) => void | Promise<void>];

function serverMetadata({ issuer }: Addresses, fetchesDocuments: boolean): object {
  return {
    issuer,
    authorization_endpoint: `${issuer}/oauth/authorize`,
    token_endpoint: `${issuer}/oauth/token`,
    registration_endpoint: `${issuer}/oauth/register`,
    response_types_supported: ["code"],
    response_modes_supported: ["query"],
    grant_types_supported: GRANT_TYPES,
    code_challenge_methods_supported: ["S256"],
    token_endpoint_auth_methods_supported: ["none"],
    authorization_response_iss_parameter_supported: true,
    client_id_metadata_document_supported: fetchesDocuments,
  };
}

function resourceMetadata({ issuer, resource }: Addresses): object {
  return {
    resource,
    resource_name: "fleetcall",
    authorization_servers: [issuer],
    bearer_methods_supported: ["header"],
  };
}

/** The gateway as an OAuth authorization server for its own MCP address. It keeps nothing, so any replica can answer. */
export class OAuthSite implements Site {
  private readonly routes: ReadonlyMap<string, Route>;

  constructor(
    upstream: Upstream,
    private readonly settings: OAuthSettings,
    internet: Internet = REAL_INTERNET,
  ) {
    const fetches = settings.oauth === "on";
    const clients = new Clients(fetches ? internet : undefined);
    const json =
      (status: number, make: (exchange: Exchange) => object | Promise<object>): Route[1] =>
      async (asked) =>
        sendJson(asked.response, status, await make(asked));
    const aboutResource: Route = ["GET", json(200, ({ addresses }) => resourceMetadata(addresses))];
    const aboutServer: Route = ["GET", json(200, ({ addresses }) => serverMetadata(addresses, fetches))];
    // A client puts the gateway's own path after the well-known one.
    const prefix = new URL(settings.publicGatewayUrl ?? "http://localhost").pathname.replace(/\/$/, "");
    this.routes = new Map<string, Route>([
      ...["", "/mcp", `${prefix}/mcp`].map((path) => [RESOURCE_METADATA_PATH + path, aboutResource] as const),
      ...["", prefix].map((path) => [SERVER_METADATA_PATH + path, aboutServer] as const),
      ["/oauth/register", ["POST", json(201, async ({ body }) => registerClient(await body()))]],
      [
        "/oauth/token",
        [
          "POST",
          json(200, async ({ request, addresses, body }) =>
            exchange(upstream, addresses.resource, request, await body()),
          ),
        ],
      ],
      // Nothing is checked or fetched until a person has signed in.
      [
        "/oauth/authorize",
        [
          "GET",
          ({ request, response, addresses }) => {
            const location = `${addresses.issuer}/#/authorize${new URL(request.url!, addresses.issuer).search}`;
            response.writeHead(302, { location, "cache-control": "no-store" }).end();
          },
        ],
      ],
      [
        "/oauth/consent",
        [
          "POST",
          async ({ request, response, addresses, body }) => {
            const person = await upstream.authenticate(request.headers.authorization);
            const answer = await consent({ clients, upstream }, addresses, person, await body());
            sendJson(response, "error" in answer ? 400 : 200, answer);
          },
        ],
      ],
    ]);
  }

  serves(path: string): boolean {
    return this.settings.oauth !== "off" && this.routes.has(path);
  }

  async handle(request: IncomingMessage, response: ServerResponse, keep: () => void): Promise<void> {
    const [method, serve] = this.routes.get(request.url!.split("?")[0]!)!;
    allowOrigin(request, response, method, "mcp-protocol-version");
    // Most of these requests show no token, so a connection is kept only for as long as one of them takes.
    response.setHeader("connection", "close");
    if (request.method === "OPTIONS") return void response.writeHead(204).end();
    const body = async (): Promise<string> => {
      const text = await readBody(request, response, MAX_BODY_BYTES);
      keep();
      return text;
    };
    try {
      if (request.method !== method) throw new HttpRefusal(405, `Use ${method} here.`, { allow: method });
      await serve({ request, response, addresses: addressesOf(request, this.settings), body });
    } catch (error) {
      if (error instanceof HttpRefusal) {
        const code = error.status === 503 ? "temporarily_unavailable" : "invalid_request";
        sendJson(response, error.status, { error: code, error_description: error.message }, error.headers);
      } else if (error instanceof OAuth2Server.OAuthError && !(error instanceof OAuth2Server.ServerError)) {
        sendJson(response, error.code, { error: error.name, error_description: error.message });
      } else throw error;
    }
  }

  drain(): void {}

  close(): Promise<void> {
    return Promise.resolve();
  }
}
