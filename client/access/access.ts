import { inviteCode, inviteLink, partsOf } from "../../core/access/secrets.ts";
import { AccessService } from "../../proto/gen/fleetcall/v1/access_pb.ts";
import type { Caller } from "../connection/caller.ts";
import { checkName, checkOptions } from "../arguments/checks.ts";
import type { CallOptions } from "../options.ts";
import { allPages } from "../connection/pages.ts";
import { harmless, onlyOnce, writing } from "../connection/plans.ts";
import { startByTime } from "../events/sources.ts";
import { LiveSubscription, type Source, type Subscription } from "../events/subscription.ts";
import { auditRecord, permissionsToWire, tokenInfo } from "./shapes.ts";
import type * as Types from "./types.ts";

function auditSource(options: Types.AuditOptions): Source<Types.AuditRecord> {
  const { tenant, caller, action, correlationId, refusedOnly, follow, includeOutcomes } = options;
  const start = startByTime(options);
  let { limit } = options;
  return {
    cursorOf: (record) => record.cursor,
    async *open(attempt, cursor) {
      const from = cursor ? { since: { case: "cursor" as const, value: cursor } } : start();
      const request = { tenant, caller, action, correlationId, refusedOnly, follow, includeOutcomes, limit, ...from };
      for await (const response of attempt.client(AccessService).readAudit(request, attempt.options)) {
        const { records, caughtUp } = response;
        yield { items: records.map(auditRecord), cursor: response.cursor, caughtUp, last: caughtUp && !follow };
        // Once the start is found, another attempt reads on from the cursor.
        if (response.cursor) limit = undefined;
      }
    },
  };
}

/** Tokens, invites and the audit log. */
export class Access {
  constructor(private readonly caller: Caller) {}

  /** Describes this client's own token. */
  async whoami(options: CallOptions = {}): Promise<Types.TokenInfo> {
    checkOptions("whoami", options);
    const { token } = await this.caller.run(harmless(options), (attempt) =>
      attempt.client(AccessService).whoAmI({}, attempt.options),
    );
    return tokenInfo(token);
  }

  /** Makes a token. Its secret is in the answer, and nowhere else. */
  async createToken(name: string, options: Types.CreateTokenOptions): Promise<Types.CreatedToken> {
    checkName(name, "The token's name");
    checkOptions("createToken", options);
    const request = {
      name,
      tenant: options.tenant,
      permissions: permissionsToWire(options),
      expiresInMs: options.expiresInMs,
    };
    const { token, secret } = await this.caller.run(onlyOnce(options), (attempt) =>
      attempt.client(AccessService).createToken(request, attempt.options),
    );
    return { token: secret, ...tokenInfo(token) };
  }

  async listTokens(options: Types.ListTokensOptions = {}): Promise<{ tokens: Types.TokenInfo[] }> {
    checkOptions("listTokens", options);
    const { tenant, includeEnded } = options;
    const pages = await allPages(this.caller, options, (attempt, pageToken) =>
      attempt.client(AccessService).listTokens({ tenant, includeEnded, pageToken }, attempt.options),
    );
    // A released control plane does not say what time it is.
    const nowMs = pages[0]!.listedAtMs || this.caller.clock.now();
    return { tokens: pages.flatMap(({ tokens }) => tokens).map((token) => tokenInfo(token, nowMs)) };
  }

  /** Ends a token or an invite, and its open streams. */
  async revokeToken(name: string, options: Types.TenantOptions = {}): Promise<Types.TokenInfo> {
    checkName(name, "The token's name");
    checkOptions("revokeToken", options);
    const { token } = await this.caller.run(
      writing(options, true, "It may have been revoked: repeat this to be sure."),
      (attempt) => attempt.client(AccessService).revokeToken({ name, tenant: options.tenant }, attempt.options),
    );
    return tokenInfo(token);
  }

  /** Makes a short-lived code that `join` trades for a token. */
  async invite(options: Types.InviteOptions): Promise<Types.CreatedInvite> {
    checkOptions("invite", options);
    const { tenant, uses, expiresInMs, name: tokenName, tokenExpiresInMs: tokenLifetimeMs } = options;
    const request = { tenant, uses, expiresInMs, tokenName, tokenLifetimeMs, permissions: permissionsToWire(options) };
    return this.caller.run(onlyOnce(options), async (attempt) => {
      const answer = await attempt.client(AccessService).createInvite(request, attempt.options);
      const url = options.publicUrl ?? (answer.url || attempt.url);
      const code = inviteCode(url, answer.secret);
      const info = tokenInfo(answer.token);
      const link = answer.gatewayUrl ? inviteLink(answer.gatewayUrl, code, info.role) : null;
      return { code, url, fingerprint: partsOf(answer.secret).fingerprint ?? null, link, ...info };
    });
  }

  /** Streams audit records, oldest first. Without `follow`, the loop ends after those that are stored. */
  audit(options: Types.AuditOptions = {}): Subscription<Types.AuditRecord> {
    checkOptions("audit", options);
    return new LiveSubscription(this.caller, auditSource(options), options);
  }
}

/** `caller` has the invite as its token. */
export async function redeem(caller: Caller, options: Types.JoinOptions): Promise<Omit<Types.Joined, "url">> {
  const { name, suggestedName } = options;
  const { token, secret, uses, used } = await caller.run(onlyOnce(options), (attempt) =>
    attempt.client(AccessService).join({ name, suggestedName }, attempt.options),
  );
  return { token: secret, ...tokenInfo(token), place: { number: used, of: uses } };
}
