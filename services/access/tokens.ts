import { hash as digest } from "node:crypto";
import { create } from "@bufbuild/protobuf";
import type { Grants } from "../../core/access/grants.ts";
import { partsOf } from "../../core/access/secrets.ts";
import { Changes } from "../../core/changes.ts";
import { type Clock, every } from "../../core/clock.ts";
import { FleetError, quote } from "../../core/errors.ts";
import { checkFormat, SECOND_FORMAT, STORE_FORMAT } from "../../core/format.ts";
import { decode, encode } from "../../core/wire.ts";
import { OAuthSecret_Kind, type OAuthState, TokenRecordSchema } from "../../proto/gen/fleetcall/store/v1/access_pb.ts";
import { type Token, TokenSchema } from "../../proto/gen/fleetcall/v1/access_pb.ts";
import { bucketKey } from "../bus/subjects.ts";
import type { Platform } from "../service.ts";
import type { Stored } from "../store/bucket.ts";
import { Replica } from "../store/replica.ts";
import { Principal } from "./principal.ts";

export const FIRST_ADMIN = { tenant: "default", name: "admin" };

/** How soon an expiry is noticed. */
const LOOK_MS = 500;

/** One version of a token's record. */
export interface Kept {
  readonly hash: string;
  readonly token: Token;
  readonly oauth?: OAuthState | undefined;
}

export const hashOf = (token: string): string => digest("sha256", partsOf(token).secret);

const keyOf = ({ tenant, name }: Pick<Token, "tenant" | "name">): string => bucketKey(tenant, name);

/** No secret has this hash, and no tenant this name. Release 0.1.0 reads every token at its start, and refuses format 2. */
const BARRIER: Kept = { hash: "", token: create(TokenSchema, { tenant: "_", name: "barrier" }) };
const isBarrier = ({ tenant }: Token): boolean => tenant === BARRIER.token.tenant;

const read = ({ value }: Stored): Kept =>
  checkFormat(decode(TokenRecordSchema, value), "A token", SECOND_FORMAT) as Kept & { format: number };
const write = ({ hash, token, oauth }: Kept): Uint8Array =>
  encode(TokenRecordSchema, { format: isBarrier(token) ? SECOND_FORMAT : STORE_FORMAT, hash, token, oauth });

const hashesOf = ({ hash, oauth }: Kept): string[] => oauth?.secrets.map((secret) => secret.hash) ?? [hash];

function endOf({ name, invite, oauthClient }: Token, how: string): FleetError {
  return new FleetError(
    "unauthenticated",
    `The ${invite ? "invite" : `token ${quote(name)}`} ${how}. ${oauthClient ? "Sign in again." : "Ask for a new one."}`,
  );
}

/** The tokens, with a copy in every process, so that checking one needs neither the registry nor storage. */
export class Tokens {
  /** Some tokens that were in use have ended. */
  readonly endings = new Changes();
  private readonly firstAdmin: Principal;
  private readonly clock: Clock;
  private readonly records: Replica<Kept>;
  private readonly byHash = new Map<string, Kept>();
  /** Those that have been used here and still work, by hash. */
  private readonly inUse = new Map<string, Principal>();

  constructor(adminToken: string, platform: Pick<Platform, "store" | "leases" | "clock">) {
    const clock = (this.clock = platform.clock);
    const admin = create(TokenSchema, { ...FIRST_ADMIN, permissions: { role: "admin" } });
    this.firstAdmin = new Principal(admin, "", clock, { isFirstAdmin: true });
    this.inUse.set(hashOf(adminToken), this.firstAdmin);
    this.records = new Replica(platform.store.tokens, platform, { read, writeBack: write, confirmed: true });
    this.records.changes.listen(({ value, earlier }) => this.apply(value, earlier));
    every(clock, LOOK_MS, () => this.endExpired());
  }

  get size(): number {
    return this.records.size - Number(this.hasBarrier);
  }

  /** Whether the store keeps services of release 0.1.0 from starting. */
  get hasBarrier(): boolean {
    return this.records.get(keyOf(BARRIER.token)) !== undefined;
  }

  async setBarrier(wanted: boolean): Promise<void> {
    const key = keyOf(BARRIER.token);
    if (wanted) await this.records.update(key, (earlier) => (earlier ? undefined : write(BARRIER)), true);
    else await this.records.remove(key);
  }

  load(): Promise<void> {
    return this.records.catchUp();
  }

  /** Whose a bearer token is. If it has ended, the principal's `ending` says so. */
  holderOf(bearer: string): Principal | undefined {
    const hash = hashOf(bearer);
    const kept = this.byHash.get(hash);
    if (kept?.oauth) return this.clientOf(kept, kept.oauth, hash);
    return this.inUse.get(hash) ?? (kept && this.principalOf(kept));
  }

  all(): Token[] {
    return this.records.values().flatMap(({ token }) => (isBarrier(token) ? [] : token));
  }

  /** The tokens of the clients that this one has authorized and that end with it, even those that have ended. */
  authorizedBy({ tenant, name }: Pick<Token, "tenant" | "name">): Token[] {
    return this.records
      .values()
      .flatMap(({ token, oauth }) =>
        oauth?.authorizerId && token.tenant === tenant && token.createdBy === name ? token : [],
      );
  }

  /** The latest token of this name, even if it has ended. */
  find(name: Pick<Token, "tenant" | "name">): Token | undefined {
    const isFirst = name.tenant === FIRST_ADMIN.tenant && name.name === FIRST_ADMIN.name;
    return isFirst ? this.firstAdmin.token : this.records.get(keyOf(name))?.token;
  }

  /** The grants of the token with this id, even if it has ended. Nothing once another token has its name. */
  grantsOf(name: Pick<Token, "tenant" | "name">, id: string): Grants | undefined {
    const kept = this.records.get(keyOf(name));
    return kept?.hash.startsWith(id) ? (this.inUse.get(kept.hash) ?? this.principalOf(kept)).grants : undefined;
  }

  /** Asks storage, for a change that rests on the answer. */
  fetch(name: Pick<Token, "tenant" | "name">): Promise<Kept | undefined> {
    return this.records.fetch(keyOf(name));
  }

  /** For work that goes on without its caller: the principal with this id, unless its token has ended. */
  async resume(name: Pick<Token, "tenant" | "name">, id: string): Promise<Principal | undefined> {
    if (id === this.firstAdmin.id) return this.firstAdmin;
    const copied = this.records.get(keyOf(name));
    const kept = copied?.hash.startsWith(id) ? copied : await this.fetch(name);
    if (!kept?.hash.startsWith(id)) return undefined;
    const principal = this.inUse.get(kept.hash) ?? this.principalOf(kept);
    return principal.ending || this.endIfExpired(principal) ? undefined : principal;
  }

  /** Stores what `change` makes of a name's token, and resolves once every process has it. It may be asked again. */
  async update(name: Pick<Token, "tenant" | "name">, change: (earlier: Kept | undefined) => Kept): Promise<Token> {
    return read((await this.records.update(keyOf(name), (earlier) => write(change(earlier && read(earlier)))))!).token;
  }

  /** Removes the tokens that ended before a time. */
  async forgetEnded(beforeMs: number): Promise<void> {
    for (const token of this.all()) {
      const { revokedAtMs = Infinity, expiresAtMs = Infinity } = this.find(token) ?? {};
      if (Math.min(revokedAtMs, expiresAtMs) < beforeMs) await this.records.remove(keyOf(token));
    }
  }

  private principalOf(kept: Kept, grant?: Principal["grant"]): Principal {
    const { hash, token, oauth } = kept;
    const authorizer = oauth?.authorizerId ? this.authorizerOf(token, oauth.authorizerId) : undefined;
    const principal = new Principal(token, hash.slice(0, 16), this.clock, { grant, authorizer });
    if (token.revokedAtMs !== undefined) principal.end(endOf(token, "has been revoked"));
    else if (oauth?.authorizerId && !authorizer)
      principal.end(endOf(token, `has ended with that of ${quote(token.createdBy)}`));
    else if (!this.endIfExpired(principal) && !grant) this.inUse.set(hash, principal);
    return principal;
  }

  /** Nothing if that token has ended, since a client that it authorized while it was being revoked must not live on. */
  private authorizerOf({ tenant, createdBy }: Token, id: string): Principal | undefined {
    const kept = this.records.get(keyOf({ tenant, name: createdBy }));
    const principal = kept?.hash.startsWith(id) ? (this.inUse.get(kept.hash) ?? this.principalOf(kept)) : undefined;
    return principal?.ending ? undefined : principal;
  }

  /** All access tokens of an OAuth client are one principal. */
  private clientOf(kept: Kept, { secrets, terms }: OAuthState, hash: string): Principal {
    const { kind, expiresAtMs = 0 } = secrets.find((secret) => secret.hash === hash)!;
    if (kind !== OAuthSecret_Kind.ACCESS) return this.principalOf(kept, { hash, kind, terms: terms! });
    if (this.clock.now() < expiresAtMs) return this.inUse.get(kept.hash) ?? this.principalOf(kept);
    const expired = new Principal(kept.token, kept.hash.slice(0, 16), this.clock);
    expired.end(new FleetError("unauthenticated", "The access token has expired. Refresh it."));
    return expired;
  }

  private apply(kept: Kept | undefined, earlier: Kept | undefined): void {
    if (earlier) for (const hash of hashesOf(earlier)) this.byHash.delete(hash);
    if (kept) for (const hash of hashesOf(kept)) this.byHash.set(hash, kept);
    const principal = earlier && this.inUse.get(earlier.hash);
    if (!principal || (earlier.hash === kept?.hash && kept.token.revokedAtMs === undefined)) return;
    this.inUse.delete(earlier.hash);
    principal.end(endOf(earlier.token, "has been revoked"));
    this.endings.notify();
  }

  /** Returns whether it has. */
  endIfExpired(principal: Principal): boolean {
    const { token } = principal;
    if (token.expiresAtMs === undefined || this.clock.now() < token.expiresAtMs) return false;
    principal.end(endOf(token, "has expired"));
    return true;
  }

  private endExpired(): void {
    const before = this.inUse.size;
    for (const [hash, principal] of this.inUse) if (this.endIfExpired(principal)) this.inUse.delete(hash);
    if (this.inUse.size < before) this.endings.notify();
  }
}
