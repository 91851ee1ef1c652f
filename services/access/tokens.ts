import { createHash } from "node:crypto";
import { create } from "@bufbuild/protobuf";
import { partsOf } from "../../core/access/secrets.ts";
import { Changes } from "../../core/changes.ts";
import { type Clock, every } from "../../core/clock.ts";
import { FleetError, quote } from "../../core/errors.ts";
import { checkFormat, STORE_FORMAT } from "../../core/format.ts";
import { decode, encode } from "../../core/wire.ts";
import {
  TokenChangeSchema,
  type TokenRecord,
  TokenRecordSchema,
} from "../../proto/gen/fleetcall/store/v1/access_pb.ts";
import { type Token, TokenSchema } from "../../proto/gen/fleetcall/v1/access_pb.ts";
import type { Bucket, Stored } from "../bus/bucket.ts";
import type { Bus } from "../bus/bus.ts";
import { bucketKey, subjects } from "../bus/subjects.ts";
import type { Leases } from "../fleet/leases.ts";
import { Principal } from "./principal.ts";

export const FIRST_ADMIN = { tenant: "default", name: "admin" };

/** How soon an expiry is noticed, or a change whose announcement was lost. */
const LOOK_MS = 500;

/** One version of a token's record. */
export interface Kept {
  readonly hash: string;
  readonly token: Token;
  readonly revision: number;
}

export const hashOf = (token: string): string => createHash("sha256").update(partsOf(token).secret).digest("hex");

const keyOf = ({ tenant, name }: Pick<Token, "tenant" | "name">): string => bucketKey(tenant, name);

function keptIn(record: TokenRecord, revision: number): Kept {
  return { hash: checkFormat(record, "A token").hash, token: record.token!, revision };
}

const read = ({ value, revision }: Stored): Kept => keptIn(decode(TokenRecordSchema, value), revision);

function endOf({ name, invite }: Token, how: string): FleetError {
  return new FleetError(
    "unauthenticated",
    `The ${invite ? "invite" : `token ${quote(name)}`} ${how}. Ask for a new one.`,
  );
}

/** The tokens, with a copy in every process, so that checking one needs neither the registry nor storage. */
export class Tokens {
  /** Some tokens that were in use have ended. */
  readonly endings = new Changes();
  private readonly firstAdmin: Principal;
  private readonly byKey = new Map<string, Kept>();
  private readonly byHash = new Map<string, Kept>();
  /** Those that have been used here and still work, by hash. */
  private readonly inUse = new Map<string, Principal>();
  /** The bucket has been read up to this revision. */
  private position = 0;
  private reading = false;

  constructor(
    adminToken: string,
    private readonly bucket: Bucket,
    bus: Bus,
    private readonly leases: Leases,
    private readonly clock: Clock,
  ) {
    const admin = create(TokenSchema, { ...FIRST_ADMIN, permissions: { role: "admin" } });
    this.firstAdmin = new Principal(admin, "", clock, true);
    this.inUse.set(hashOf(adminToken), this.firstAdmin);
    bus.subscribe(subjects.tokenChanges, (message, respond) => {
      const { record, revision } = decode(TokenChangeSchema, message);
      this.apply(keptIn(record!, revision));
      respond(leases.self.id);
    });
    every(clock, LOOK_MS, () => {
      this.endExpired();
      void this.readNews();
    });
  }

  get size(): number {
    return this.byKey.size;
  }

  async load(): Promise<void> {
    const end = (await this.bucket.get(">"))?.revision ?? 0;
    await this.bucket.forEach((stored) => this.apply(read(stored)));
    this.position = end;
  }

  /** Whose a bearer token is. If it has ended, the principal's `ending` says so. */
  holderOf(bearer: string): Principal | undefined {
    const hash = hashOf(bearer);
    const kept = this.byHash.get(hash);
    return this.inUse.get(hash) ?? (kept && this.principalOf(kept));
  }

  all(): Token[] {
    return Array.from(this.byKey.values(), ({ token }) => token);
  }

  /** The latest token of this name, even if it has ended. */
  find(name: Pick<Token, "tenant" | "name">): Token | undefined {
    const isFirst = name.tenant === FIRST_ADMIN.tenant && name.name === FIRST_ADMIN.name;
    return isFirst ? this.firstAdmin.token : this.byKey.get(keyOf(name))?.token;
  }

  /** Asks storage, for a change that rests on the answer. */
  async fetch(name: Pick<Token, "tenant" | "name">): Promise<Kept | undefined> {
    const stored = await this.bucket.get(keyOf(name));
    return stored && read(stored);
  }

  /** For work that goes on without its caller: the principal with this id, unless its token has ended. */
  async resume(name: Pick<Token, "tenant" | "name">, id: string): Promise<Principal | undefined> {
    if (id === this.firstAdmin.id) return this.firstAdmin;
    const copied = this.byKey.get(keyOf(name));
    const kept = copied?.hash.startsWith(id) ? copied : await this.fetch(name);
    if (!kept?.hash.startsWith(id)) return undefined;
    this.apply(kept);
    const principal = this.inUse.get(kept.hash) ?? this.principalOf(kept);
    return principal.ending || this.endIfExpired(principal) ? undefined : principal;
  }

  /** Stores a token over the given revision, and resolves once every process has it. False if another write came first. */
  async store({ hash, token, revision: earlier }: Kept): Promise<boolean> {
    const record = { format: STORE_FORMAT, hash, token };
    const urgent = token.revokedAtMs !== undefined;
    const revision = await this.bucket.swap(keyOf(token), encode(TokenRecordSchema, record), earlier, urgent);
    if (revision === undefined) return false;
    this.apply({ hash, token, revision });
    await this.leases.tellOthers(subjects.tokenChanges, encode(TokenChangeSchema, { record, revision }));
    return true;
  }

  /** Lets go of the tokens that ended before a time. With `everywhere`, storage does too. */
  async forgetEnded(beforeMs: number, everywhere: boolean): Promise<void> {
    for (const [key, { hash, token, revision }] of this.byKey) {
      if (Math.min(token.revokedAtMs ?? Infinity, token.expiresAtMs ?? Infinity) >= beforeMs) continue;
      this.byKey.delete(key);
      this.byHash.delete(hash);
      if (everywhere) await this.bucket.remove(key, revision);
    }
  }

  private principalOf({ hash, token }: Kept): Principal {
    const principal = new Principal(token, hash.slice(0, 16), this.clock);
    if (token.revokedAtMs !== undefined) principal.end(endOf(token, "has been revoked"));
    else if (!this.endIfExpired(principal)) this.inUse.set(hash, principal);
    return principal;
  }

  private apply(kept: Kept): void {
    const key = keyOf(kept.token);
    const earlier = this.byKey.get(key);
    if (earlier && earlier.revision >= kept.revision) return;
    if (earlier) this.byHash.delete(earlier.hash);
    this.byKey.set(key, kept);
    this.byHash.set(kept.hash, kept);
    const principal = earlier && this.inUse.get(earlier.hash);
    if (!principal || (earlier.hash === kept.hash && kept.token.revokedAtMs === undefined)) return;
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

  private async readNews(): Promise<void> {
    if (this.reading) return;
    this.reading = true;
    try {
      for (let next; (next = await this.bucket.after(this.position));) {
        this.position = next.revision;
        this.apply(read(next));
      }
    } catch {
      // Storage is away, and the copy serves as it is.
    }
    this.reading = false;
  }
}
