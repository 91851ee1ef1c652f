// The authorization endpoint, as the consent page calls it for a person who is signed in.
import OAuth2Server from "@node-oauth/oauth2-server";
import { z } from "zod";
import { onlyOnce } from "../../client/connection/plans.ts";
import { FleetError } from "../../core/errors.ts";
import { OAuthService } from "../../proto/gen/fleetcall/v1/oauth_pb.ts";
import type { Bearer, Upstream } from "../upstream.ts";
import type { Addresses } from "./addresses.ts";
import { type Clients, GRANT_TYPES, hasRedirectUri, type OAuthClient } from "./clients.ts";
import type { ConsentAnswer, ConsentError, ConsentRequest } from "./consent-api.ts";
import { checkResource, OAuthRefusal, readParameters } from "./requests.ts";

const CONSENT_REQUEST = z.strictObject({
  query: z.string(),
  token: z
    .strictObject({
      name: z.string(),
      role: z.string(),
      allow: z.array(z.string()),
      expires_in_ms: z.number().optional(),
      replace: z.boolean().optional(),
    })
    .optional(),
}) satisfies z.ZodType<ConsentRequest>;

function readConsentRequest(body: string): ConsentRequest {
  try {
    return CONSENT_REQUEST.parse(JSON.parse(body));
  } catch {
    throw new OAuthRefusal("invalid_request", "This is not a request of the consent page.");
  }
}

/** Nothing may be sent to a redirect URI that the client has not declared. */
function redirectUriOf(client: OAuthClient, asked: string | undefined): string {
  const uri = asked ?? (client.redirectUris.length === 1 ? client.redirectUris[0] : undefined);
  if (uri !== undefined && hasRedirectUri(client, uri)) return uri;
  throw new OAuthRefusal("invalid_request", "The redirect_uri is missing, or is not one that the client has declared.");
}

/** Has the library check the request, and gives its PKCE challenge. The code itself comes from the control plane. */
async function checkedChallenge(client: OAuthClient, query: Record<string, string>): Promise<string> {
  const model = {
    getClient: () => Promise.resolve({ ...client, grants: GRANT_TYPES }),
    validateRedirectUri: (uri: string) => Promise.resolve(hasRedirectUri(client, uri)),
    saveAuthorizationCode: (code: object) => Promise.resolve(code),
  } as unknown as OAuth2Server.AuthorizationCodeModel;
  const { codeChallenge = "" } = await new OAuth2Server({ model, allowEmptyState: true, requirePKCE: true }).authorize(
    new OAuth2Server.Request({ method: "GET", headers: {}, query }),
    new OAuth2Server.Response(),
    { authenticateHandler: { handle: () => ({}) } },
  );
  if (/^[\w-]{43}$/.test(codeChallenge)) return codeChallenge;
  throw new OAuthRefusal("invalid_request", "The code_challenge must be a SHA-256 in base64url.");
}

/** Checks an authorization request, and makes its token if the person has agreed. */
export async function consent(
  { clients, upstream }: { clients: Clients; upstream: Upstream },
  { issuer, resource }: Addresses,
  person: Bearer,
  body: string,
): Promise<ConsentAnswer | ConsentError> {
  const { query, token } = readConsentRequest(body);
  const asked = readParameters(query);
  const client = await clients.find(asked.client_id ?? "");
  const redirectUri = redirectUriOf(client, asked.redirect_uri);
  const urlWith = (result: Record<string, string>): string => {
    const url = new URL(redirectUri);
    for (const [name, value] of Object.entries({ ...result, state: asked.state, iss: issuer }))
      if (value !== undefined) url.searchParams.set(name, value);
    return url.href;
  };

  let codeChallenge: string;
  try {
    checkResource(asked.resource, resource);
    codeChallenge = await checkedChallenge(client, asked as Record<string, string>);
  } catch (error) {
    if (!(error instanceof OAuth2Server.OAuthError)) throw error;
    const failure = { error: error.name, error_description: error.message };
    return { ...failure, return_url: urlWith(failure) };
  }
  const described = {
    client_name: client.name,
    publisher: client.publisher,
    redirect_uri: redirectUri,
    refuse_url: urlWith({ error: "access_denied" }),
  };
  if (!token) return described;

  const { expires_in_ms: expiresInMs, ...chosen } = token;
  const terms = { resource, redirectUri, codeChallenge };
  const request = { ...chosen, expiresInMs, clientId: client.id, clientName: client.name, terms };
  try {
    const { code } = await upstream.callAs(person.token, onlyOnce({}), (attempt, options) =>
      attempt.client(OAuthService).authorizeClient(request, options),
    );
    return { ...described, allow_url: urlWith({ code }) };
  } catch (error) {
    if (error instanceof FleetError) return { error: error.code, error_description: error.message };
    throw error;
  }
}
