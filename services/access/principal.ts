import { setMaxListeners } from "node:events";
import { Grants } from "../../core/access/grants.ts";
import { checkTenant, idFilter } from "../../core/access/permissions.ts";
import { type Right, rightsOf } from "../../core/access/roles.ts";
import { Allowance } from "../../core/allowance.ts";
import type { Clock } from "../../core/clock.ts";
import { FleetError, quote } from "../../core/errors.ts";
import { NO_LIMITS } from "../../core/limits.ts";
import { matchesFilter } from "../../core/selector/match.ts";
import type { OAuthSecret } from "../../proto/gen/fleetcall/store/v1/access_pb.ts";
import type { GrantTerms } from "../../proto/gen/fleetcall/v1/oauth_pb.ts";
import type { Started } from "../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import type { Permissions, Token } from "../../proto/gen/fleetcall/v1/access_pb.ts";
import type { KnownDevice } from "../fleet/known-device.ts";

/** A token has used up its rate. */
export class RateError extends FleetError {}

interface Particulars {
  readonly isFirstAdmin?: boolean;
  /** Set if what was shown is an authorization code or a refresh token, which can only be exchanged. */
  readonly grant?: Pick<OAuthSecret, "hash" | "kind"> & { readonly terms: GrantTerms };
  /** Whose rate it shares. */
  readonly authorizer?: Principal | undefined;
}

/** Who is asking, and what they may do. It comes from the token and from nowhere else. */
export class Principal {
  readonly tenant: string;
  readonly name: string;
  readonly role: string;
  readonly permissions: Permissions;
  readonly grants: Grants;
  readonly isFirstAdmin: boolean;
  readonly grant: Particulars["grant"];
  /** Why the token works no more, once that is so. */
  ending: FleetError | undefined;
  private readonly rights: ReadonlySet<Right>;
  private readonly allowance: Allowance | undefined;
  private controller: AbortController | undefined;

  constructor(
    readonly token: Token,
    /** Tells it from other tokens that have had its name. */
    readonly id: string,
    clock: Clock,
    { isFirstAdmin = false, grant, authorizer }: Particulars = {},
  ) {
    [this.isFirstAdmin, this.grant] = [isFirstAdmin, grant];
    ({ tenant: this.tenant, name: this.name } = token);
    const { role, allow, rate } = (this.permissions = token.permissions!);
    this.role = token.invite ? "invite" : grant ? "grant" : role;
    this.grants = new Grants(allow, NO_LIMITS);
    this.rights = rightsOf(this.role, this.grants.narrowed);
    this.allowance = authorizer?.allowance ?? (rate && new Allowance(rate.calls, rate.periodMs, clock));
  }

  /** Aborts when the token is revoked or expires. */
  get ended(): AbortSignal {
    if (!this.controller) setMaxListeners(0, (this.controller = new AbortController()).signal);
    if (this.ending) this.controller.abort("ended");
    return this.controller.signal;
  }

  private get ids(): string[] {
    return this.permissions.ids.length > 0 ? this.permissions.ids : [this.name];
  }

  /** Whether a device exists for this token. */
  readonly sees = (device: KnownDevice): boolean => device.exists && this.grants.sees(device);

  may(right: Right): boolean {
    return this.rights.has(right);
  }

  mayRead({ tokenId }: Pick<Started, "tokenId">): boolean {
    return !this.grants.narrowed || tokenId === this.id;
  }

  /** Params can hold secrets, so being able to read an operation or a schedule is not enough. */
  mayReadParams({ tokenId }: Pick<Started, "tokenId">): boolean {
    return tokenId === this.id || this.may("cancel_any");
  }

  denial(what: string): FleetError {
    return new FleetError("permission_denied", `The token ${quote(this.name)} (${this.role}) may not ${what}.`);
  }

  mayAttach(deviceId: string): boolean {
    return this.may("attach_any") || matchesFilter(idFilter(this.ids, NO_LIMITS), deviceId, new Map());
  }

  checkAttach(deviceId: string): void {
    if (this.mayAttach(deviceId)) return;
    const cure = "Give the device such an id, or use a token that was made for this one";
    throw this.denial(`attach as ${quote(deviceId)}, only as ${quote(this.ids.join(", "))}. ${cure}`);
  }

  checkTargets(count: number): void {
    const { maxTargets = Infinity } = this.permissions;
    if (count <= maxTargets) return;
    const message = `The limit for this token is ${maxTargets} targets a call, and this has ${count}. Nothing was sent.`;
    throw new FleetError("limit_exceeded", message);
  }

  /** Counts one call against the token's rate. */
  spend(): void {
    if (!this.allowance || this.allowance.take()) return;
    const { calls, periodMs } = this.permissions.rate!;
    const advice = `Nothing was sent. Try again in ${Math.ceil(this.allowance.waitMs / 1000)} s.`;
    throw new RateError(
      "limit_exceeded",
      `The limit for this token is ${calls} calls in ${periodMs / 1000} s. ${advice}`,
    );
  }

  /** The tenant that a request means. Only the first admin can name another than its own. */
  tenantFor(asked: string): string {
    if (asked === "" || asked === this.tenant) return this.tenant;
    if (!this.isFirstAdmin) throw this.denial("reach into another tenant");
    checkTenant(asked);
    return asked;
  }

  end(reason: FleetError): void {
    this.ending ??= reason;
    this.controller?.abort("ended");
  }
}
