import { checkPermissions, checkTokenName, stateOf } from "../../../core/access/permissions.ts";
import { FleetError } from "../../../core/errors.ts";
import { AccessService, type Token, TokenSchema } from "../../../proto/gen/fleetcall/v1/access_pb.ts";
import type { Principal } from "../../access/principal.ts";
import { pageAfter } from "../../pages.ts";
import { type Route, unary } from "../../server/api.ts";
import type { Platform } from "../../service.ts";
import { checkLifetime, Issuer, LONGEST_TOKEN_DAYS, withSuffix } from "./issuer.ts";

const INVITE_MS = 15 * 60_000;
const LONGEST_INVITE_DAYS = 7;

export function tokenRoutes(platform: Platform): Route[] {
  const { audit, tokens, clock, settings } = platform;
  const issuer = new Issuer(platform);
  const note = (principal: Principal, action: string, { name, tenant, permissions }: Token): void =>
    audit.record(principal, { action, subject: name, permissions }, tenant);

  return [
    unary(AccessService.method.createToken, async ({ name, tenant, permissions, expiresInMs }, { principal }) => {
      const draft = {
        name,
        tenant: principal.tenantFor(tenant),
        permissions: checkPermissions(permissions, settings.limits),
      };
      checkLifetime("A token", expiresInMs, LONGEST_TOKEN_DAYS);
      const issued = await issuer.issue(principal, draft, expiresInMs, true);
      note(principal, "create_token", issued.token);
      return issued;
    }),

    unary(AccessService.method.listTokens, ({ tenant, includeEnded, pageToken }, { principal }) => {
      const only = principal.isFirstAdmin && tenant === "" ? undefined : principal.tenantFor(tenant);
      const nowMs = clock.now();
      const listed = tokens
        .all()
        .filter(
          (token) => token.tenant === (only ?? token.tenant) && (includeEnded || stateOf(token, nowMs) === "active"),
        );
      const keyOf = (token: Token): string => `${token.tenant} ${token.name}`;
      const { rows, nextPageToken } = pageAfter(pageToken, listed, {
        keyOf,
        schema: TokenSchema,
        rowOf: (token) => token,
      });
      return { tokens: rows, nextPageToken, listedAtMs: nowMs };
    }),

    unary(AccessService.method.revokeToken, async ({ name, tenant }, { principal }) => {
      if (name !== principal.name && !principal.may("manage_tokens")) throw principal.denial("use revoke_token");
      const token = await issuer.revoke({ name, tenant: principal.tenantFor(tenant) });
      note(principal, "revoke_token", token);
      const clients = tokens.authorizedBy(token).filter((client) => stateOf(client, clock.now()) === "active");
      for (const client of clients) note(principal, "revoke_token", await issuer.revoke(client));
      return { token };
    }),

    unary(AccessService.method.createInvite, async (request, { principal }) => {
      const { uses = 1, expiresInMs = INVITE_MS, tokenName, tokenLifetimeMs } = request;
      const tenant = principal.tenantFor(request.tenant);
      const permissions = checkPermissions(request.permissions, settings.limits);
      checkLifetime("An invite", expiresInMs, LONGEST_INVITE_DAYS);
      checkLifetime("A token", tokenLifetimeMs, LONGEST_TOKEN_DAYS);
      if (uses === 0) throw new FleetError("invalid_argument", "An invite needs at least one use.");
      if (tokenName !== "") checkTokenName(tokenName);
      const draft = { tenant, name: withSuffix("invite"), permissions, invite: { uses, tokenName, tokenLifetimeMs } };
      const issued = await issuer.issue(principal, draft, expiresInMs, false);
      note(principal, "create_invite", issued.token);
      return { ...issued, url: settings.publicUrl, gatewayUrl: settings.publicGatewayUrl };
    }),

    unary(AccessService.method.join, async (request, { principal }) => {
      const issued = await issuer.join(principal, request);
      note(principal, "join", issued.token);
      return issued;
    }),
  ];
}
