import { randomBytes } from "node:crypto";
import { create, type MessageInitShape } from "@bufbuild/protobuf";
import { checkTokenName, stateOf } from "../../../core/access/permissions.ts";
import { INVITE_PREFIX, pinned, TOKEN_PREFIX } from "../../../core/access/secrets.ts";
import { FleetError, quote } from "../../../core/errors.ts";
import { checkLimit } from "../../../core/limits.ts";
import {
  type InviteTerms,
  type JoinRequest,
  type Token,
  TokenSchema,
} from "../../../proto/gen/fleetcall/v1/access_pb.ts";
import type { Principal } from "../../access/principal.ts";
import { FIRST_ADMIN, hashOf } from "../../access/tokens.ts";
import { publicFingerprint } from "../../server/certificates.ts";
import type { Platform } from "../../service.ts";
import { mayHaveHappened } from "../../store/jetstream.ts";

type Draft = Pick<Token, "tenant" | "name" | "permissions"> & Pick<MessageInitShape<typeof TokenSchema>, "invite">;

export interface Issued {
  token: Token;
  secret: string;
}

const DAY_MS = 86_400_000;
export const LONGEST_TOKEN_DAYS = 36_500;

export function checkLifetime(what: string, lifetimeMs: number | undefined, mostDays: number): void {
  if (lifetimeMs === undefined || (lifetimeMs > 0 && lifetimeMs <= mostDays * DAY_MS)) return;
  throw new FleetError("invalid_argument", `${what} must last longer than 0, and at most ${mostDays} days.`);
}

export const newSecret = (prefix: string): string => prefix + randomBytes(24).toString("hex");

export const withSuffix = (name: string): string => `${name.slice(0, 240)}-${randomBytes(4).toString("hex")}`;

/** Makes, changes and ends tokens. Every change is a compare-and-set, so any number of registries can do it. */
export class Issuer {
  constructor(private readonly platform: Platform) {}

  /** `reuse` lets it take the name of a token that has ended. */
  async issue(by: Principal, draft: Draft, lifetimeMs: number | undefined, reuse: boolean): Promise<Issued> {
    const { tokens, clock, settings } = this.platform;
    checkTokenName(draft.name);
    checkLimit(settings.limits, "tokens", tokens.size + 1);
    const nowMs = clock.now();
    const expiresAtMs = lifetimeMs === undefined ? undefined : nowMs + lifetimeMs;
    const token = create(TokenSchema, { ...draft, createdAtMs: nowMs, createdBy: by.name, expiresAtMs });
    const secret = newSecret(draft.invite ? INVITE_PREFIX : TOKEN_PREFIX);
    const free = draft.name !== FIRST_ADMIN.name || (draft.tenant !== FIRST_ADMIN.tenant && reuse);
    await tokens.update(draft, (earlier) => {
      if (free && (!earlier || (reuse && stateOf(earlier.token, nowMs) !== "active")))
        return { hash: hashOf(secret), token };
      const advice = reuse && free ? "Choose another, or revoke that token first." : "Choose another.";
      throw new FleetError("conflict", `The name ${quote(draft.name)} is taken. ${advice}`);
    });
    return { token, secret: pinned(secret, publicFingerprint(settings)) };
  }

  revoke(name: Pick<Token, "tenant" | "name">): Promise<Token> {
    if (name.tenant === FIRST_ADMIN.tenant && name.name === FIRST_ADMIN.name) {
      const advice = "Start the services with another FLEETCALL_ADMIN_TOKEN.";
      throw new FleetError("invalid_argument", `The first admin's token cannot be revoked. ${advice}`);
    }
    checkTokenName(name.name);
    return this.change(name, (token) => ({ ...token, revokedAtMs: token.revokedAtMs ?? this.platform.clock.now() }));
  }

  async join(invite: Principal, request: JoinRequest): Promise<Issued & Pick<InviteTerms, "uses" | "used">> {
    const terms = invite.token.invite!;
    const name = await this.nameFor(invite, terms, request);
    const { uses, used } = (await this.countUse(invite, 1)).invite!;
    try {
      const { tenant, permissions } = invite;
      return { ...(await this.issue(invite, { tenant, name, permissions }, terms.tokenLifetimeMs, false)), uses, used };
    } catch (error) {
      if (!(error instanceof FleetError) || error.details.sent) throw error;
      // A use that cannot be given back stays spent, so the client must not try again by itself.
      throw await this.countUse(invite, -1).then(
        () => error,
        () => mayHaveHappened(error),
      );
    }
  }

  /** A joiner must not become someone who is or was there. */
  private async nameFor(
    { tenant }: Principal,
    terms: InviteTerms,
    { name, suggestedName }: JoinRequest,
  ): Promise<string> {
    const { fleet, tokens } = this.platform;
    if (terms.tokenName !== "") {
      if (name === "" || name === terms.tokenName)
        return terms.uses > 1 ? withSuffix(terms.tokenName) : terms.tokenName;
      throw new FleetError("invalid_argument", `This invite fixes the name, as ${quote(terms.tokenName)}. Give none.`);
    }
    const wanted = name || suggestedName || withSuffix("guest");
    checkTokenName(wanted);
    if (!fleet.copy.get(tenant, wanted) && !(await tokens.fetch({ tenant, name: wanted }))) return wanted;
    if (name === "") return withSuffix(wanted);
    throw new FleetError("conflict", `The name ${quote(name)} is taken. Choose another.`);
  }

  private countUse(invite: Principal, change: number): Promise<Token> {
    return this.change(invite, (token) => {
      const state = stateOf(token, this.platform.clock.now());
      if (change < 0 || state === "active")
        return { ...token, invite: { ...token.invite!, used: token.invite!.used + change } };
      throw new FleetError(
        "unauthenticated",
        `The invite is ${state === "used" ? "used up" : state}. Ask for a new one.`,
      );
    });
  }

  private change(name: Pick<Token, "tenant" | "name">, changed: (token: Token) => Token): Promise<Token> {
    return this.platform.tokens.update(name, (kept) => {
      if (kept) return { ...kept, token: changed(kept.token) };
      throw new FleetError("not_found", `There is no token ${quote(name.name)} in the tenant ${name.tenant}.`);
    });
  }
}
