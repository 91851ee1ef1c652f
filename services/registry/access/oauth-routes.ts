import { createHash } from "node:crypto";
import { create } from "@bufbuild/protobuf";
import {
  ACCESS_PREFIX,
  boundTo,
  checkWithinGrants,
  CODE_PREFIX,
  REFRESH_PREFIX,
  rolesToGive,
} from "../../../core/access/oauth.ts";
import { checkPermissions, checkTokenName, stateOf } from "../../../core/access/permissions.ts";
import { FleetError, quote } from "../../../core/errors.ts";
import { checkLimit } from "../../../core/limits.ts";
import { OAuthSecret_Kind as Kind, OAuthStateSchema } from "../../../proto/gen/fleetcall/store/v1/access_pb.ts";
import {
  type Permissions,
  PermissionsSchema,
  type Token,
  TokenSchema,
} from "../../../proto/gen/fleetcall/v1/access_pb.ts";
import { type AuthorizeClientRequest, OAuthService } from "../../../proto/gen/fleetcall/v1/oauth_pb.ts";
import type { Principal } from "../../access/principal.ts";
import { FIRST_ADMIN, hashOf, type Kept } from "../../access/tokens.ts";
import { type Route, unary } from "../../server/api.ts";
import type { Platform } from "../../service.ts";
import { checkLifetime, LONGEST_TOKEN_DAYS, newSecret } from "./issuer.ts";
import { afterExchange } from "./rotation.ts";

const CODE_MS = 120_000;
const ACCESS_MS = 3_600_000;
/** An access token works for this much longer than its client is told, so that a call under way can finish. */
const ACCESS_GRACE_MS = 60_000;
const MOST_CLIENTS_A_PERSON = 50;
const LONGEST_TEXT = 2048;

const refused = (why: string): FleetError => new FleetError("unauthenticated", `${why} Sign in again.`);

function checkRequest({ name, clientId, clientName, terms, expiresInMs }: AuthorizeClientRequest): void {
  checkTokenName(name);
  checkLifetime("A token", expiresInMs, LONGEST_TOKEN_DAYS);
  const texts = [clientId, clientName, terms?.resource, terms?.redirectUri];
  if (
    texts.some((text) => !text || text.length > LONGEST_TEXT) ||
    !URL.canParse(terms!.resource) ||
    /[^!-~]/.test(terms!.resource)
  )
    throw new FleetError(
      "invalid_argument",
      `A client needs an id, a name, a resource URL and a redirect URI, of up to ${LONGEST_TEXT} characters each.`,
    );
  if (!/^[\w-]{43}$/.test(terms!.codeChallenge))
    throw new FleetError("invalid_argument", "The code challenge must be a SHA-256 in base64url.");
}

/** Those that have ended count, since their records stay and one person must not use up the limit for all tokens. */
function checkOwnLimit(own: readonly Token[], name: string): void {
  if (own.length < MOST_CLIENTS_A_PERSON || own.some((token) => token.name === name)) return;
  const limit = `The limit for one person is ${MOST_CLIENTS_A_PERSON} names for clients.`;
  throw new FleetError("limit_exceeded", `${limit} Use the name of one whose token has ended.`);
}

/** Makes the tokens of OAuth clients, and renews their secrets. */
export function oauthRoutes({ audit, clock, fleet, settings: { limits }, tokens }: Platform): Route[] {
  const permissionsFor = (person: Principal, { role, allow }: AuthorizeClientRequest): Permissions => {
    if (person.token.oauthClient) throw person.denial("authorize a client, since it belongs to a client itself");
    const roles = rolesToGive(person.role);
    if (!roles.includes(role)) throw person.denial(`give a client the role ${quote(role)}, only ${roles.join(" or ")}`);
    const own = person.permissions;
    const wanted = { role, allow: allow.length > 0 ? allow : own.allow, maxTargets: own.maxTargets, rate: own.rate };
    const permissions = checkPermissions(
      create(PermissionsSchema, { ...wanted, labels: role === "viewer" ? [] : own.labels }),
      limits,
    );
    checkWithinGrants(permissions.allow, own.allow);
    return permissions;
  };

  /** A name brings its inbox and its device id with it, so it must not be anyone else's. */
  const isFree = (person: Principal, { name, replace }: AuthorizeClientRequest, earlier: Kept | undefined): boolean => {
    if (name === FIRST_ADMIN.name) return false;
    if (!earlier) return !fleet.copy.get(person.tenant, name);
    const isOwnClient = earlier.token.oauthClient !== undefined && earlier.token.createdBy === person.name;
    if (stateOf(earlier.token, clock.now()) !== "active") return isOwnClient || person.may("manage_tokens");
    if (replace) return isOwnClient || (earlier.oauth !== undefined && person.may("manage_tokens"));
    // A sign-in that its client did not finish can be made again at once.
    return isOwnClient && earlier.oauth?.secrets[0]?.kind === Kind.CODE;
  };

  return [
    unary(OAuthService.method.authorizeClient, async (request, { principal }) => {
      checkRequest(request);
      const { name, terms, clientId, clientName, expiresInMs = Infinity } = request;
      const { tenant } = principal;
      const permissions = permissionsFor(principal, request);
      checkLimit(limits, "tokens", tokens.size + 1);
      // An admin can make any token, so what it authorizes stands by itself.
      const isBound = !principal.may("manage_tokens");
      if (isBound) checkOwnLimit(tokens.authorizedBy(principal), name);
      const nowMs = clock.now();
      const endsAtMs = Math.min(nowMs + expiresInMs, (isBound ? principal.token.expiresAtMs : undefined) ?? Infinity);
      const token = create(TokenSchema, {
        ...{ name, tenant, permissions, createdAtMs: nowMs, createdBy: principal.name },
        expiresAtMs: Math.min(nowMs + CODE_MS, endsAtMs),
        oauthClient: { id: clientId, name: clientName, boundToRole: isBound ? principal.role : "" },
      });
      const code = newSecret(CODE_PREFIX);
      const oauth = create(OAuthStateSchema, {
        terms,
        endsAtMs: endsAtMs < Infinity ? endsAtMs : undefined,
        authorizerId: isBound ? principal.id : "",
        secrets: [{ kind: Kind.CODE, hash: hashOf(code) }],
      });
      // Nobody has the secret of this hash. It gives the token an id that outlasts its access tokens.
      const hash = hashOf(newSecret(""));
      await tokens.update(token, (earlier) => {
        if (isFree(principal, request, earlier)) return { hash, token, oauth };
        throw new FleetError("conflict", `The name ${quote(name)} is taken. Choose another.`);
      });
      audit.record(principal, { action: "authorize_client", subject: name, permissions });
      return { token, code };
    }),

    unary(OAuthService.method.getGrant, (_, { principal }) => ({
      clientId: principal.token.oauthClient!.id,
      terms: principal.grant!.terms,
    })),

    unary(OAuthService.method.exchangeGrant, async ({ codeVerifier }, { principal }) => {
      const { hash, kind, terms } = principal.grant!;
      // The gateway checks this too, but whoever has caught a code need not go through a gateway.
      if (kind === Kind.CODE && createHash("sha256").update(codeVerifier).digest("base64url") !== terms.codeChallenge)
        throw refused("The code verifier does not match the challenge.");
      const [accessToken, refreshToken] = [newSecret(ACCESS_PREFIX), newSecret(REFRESH_PREFIX)];
      const nowMs = clock.now();
      const next = {
        accessHash: hashOf(boundTo(accessToken, terms.resource)),
        accessEndsAtMs: nowMs + ACCESS_MS + ACCESS_GRACE_MS,
        refreshHash: hashOf(refreshToken),
      };
      const token = await tokens.update(principal, (kept) => {
        const used = kept?.oauth?.secrets.find((secret) => secret.hash === hash);
        if (!kept?.oauth || !used || stateOf(kept.token, nowMs) !== "active") throw refused("This grant has ended.");
        // Two parties have had this refresh token, and there is no telling which of them is the client.
        if (used.spent) return { ...kept, token: { ...kept.token, revokedAtMs: nowMs } };
        const oauth = { ...kept.oauth, secrets: afterExchange(kept.oauth.secrets, used, next, nowMs) };
        return { hash: kept.hash, token: { ...kept.token, expiresAtMs: oauth.endsAtMs }, oauth };
      });
      if (token.revokedAtMs !== undefined) {
        audit.record(principal, { action: "revoke_token", subject: token.name, permissions: token.permissions });
        throw refused(
          "This refresh token had been replaced, so it may have been stolen, and the token is now revoked.",
        );
      }
      if (kind === Kind.CODE) audit.record(principal, { action: "exchange_grant", subject: token.name });
      return { accessToken, refreshToken, expiresInMs: Math.min(ACCESS_MS, (token.expiresAtMs ?? Infinity) - nowMs) };
    }),
  ];
}
