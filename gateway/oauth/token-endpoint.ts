// The token endpoint. The library checks the request, and the control plane is its model.
import type { IncomingMessage } from "node:http";
import OAuth2Server from "@node-oauth/oauth2-server";
import { harmless, onlyOnce } from "../../client/connection/plans.ts";
import { CODE_PREFIX, REFRESH_PREFIX } from "../../core/access/oauth.ts";
import { FleetError } from "../../core/errors.ts";
import { type GrantTerms, OAuthService } from "../../proto/gen/fleetcall/v1/oauth_pb.ts";
import type { Upstream } from "../upstream.ts";
import { GRANT_TYPES } from "./clients.ts";
import { checkResource, OAuthRefusal, readParameters } from "./requests.ts";

/** The control plane knows when a code expires, by its own clock. */
const NEVER = new Date(8.64e15);

/** A client throws its refresh token away on `invalid_grant`, so an outage must not be called that. */
function throwAsOAuthError(error: unknown): never {
  if (!(error instanceof FleetError)) throw error;
  if (error.code === "unauthenticated") throw new OAuthRefusal("invalid_grant", error.message);
  throw new OAuthRefusal("temporarily_unavailable", error.message, 503);
}

function modelFor(upstream: Upstream, resource: string, codeVerifier: string | undefined): object {
  const describe = async (
    grant: string,
    prefix: string,
  ): Promise<{ client: object; user: object; terms: GrantTerms }> => {
    if (!grant.startsWith(prefix) || !/^\w{1,128}$/.test(grant))
      throw new OAuthRefusal(
        "invalid_grant",
        "This is not a code or a refresh token of fleetcall, or not of that kind.",
      );
    const { clientId, terms } = await upstream
      .callAs(grant, harmless({}), (attempt, options) => attempt.client(OAuthService).getGrant({}, options))
      .catch(throwAsOAuthError);
    if (terms?.resource !== resource) throw new OAuthRefusal("invalid_grant", "This grant is from another gateway.");
    return { client: { id: clientId }, user: { grant }, terms };
  };
  return {
    // Every client is public. Its grant says which one it must be.
    getClient: (id: string) => ({ id, grants: GRANT_TYPES }),
    async getAuthorizationCode(code: string) {
      const { terms, ...found } = await describe(code, CODE_PREFIX);
      const { redirectUri, codeChallenge } = terms;
      return { ...found, redirectUri, codeChallenge, codeChallengeMethod: "S256", expiresAt: NEVER };
    },
    getRefreshToken: (token: string) => describe(token, REFRESH_PREFIX),
    // The exchange spends a grant, in the same write that stores the next secrets.
    revokeAuthorizationCode: () => true,
    revokeToken: () => true,
    async saveToken(_made: unknown, client: object, user: { grant: string }) {
      const { accessToken, refreshToken, expiresInMs } = await upstream
        .callAs(user.grant, onlyOnce({}), (attempt, options) =>
          attempt.client(OAuthService).exchangeGrant({ codeVerifier }, options),
        )
        .catch(throwAsOAuthError);
      return { accessToken, refreshToken, accessTokenExpiresAt: new Date(Date.now() + expiresInMs), client, user };
    },
  };
}

/** Trades a code or a refresh token for the next secrets. Throws an `OAuthError`. */
export async function exchange(
  upstream: Upstream,
  resource: string,
  { headers }: IncomingMessage,
  form: string,
): Promise<object> {
  // There are no scopes: the person chooses what a token may do.
  const body: Partial<Record<string, string>> = { ...readParameters(form), scope: undefined };
  checkResource(body.resource, resource);
  const server = new OAuth2Server({
    model: modelFor(upstream, resource, body.code_verifier) as OAuth2Server.AuthorizationCodeModel,
    requireClientAuthentication: {
      authorization_code: false,
      refresh_token: false,
      client_credentials: false,
      password: false,
    },
    requirePKCE: true,
  });
  const response = new OAuth2Server.Response();
  await server.token(
    new OAuth2Server.Request({ method: "POST", headers: headers as Record<string, string>, query: {}, body }),
    response,
  );
  return response.body as object;
}
