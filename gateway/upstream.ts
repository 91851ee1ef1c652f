import type { CallOptions } from "@connectrpc/connect";
import { LRUCache } from "lru-cache";
import { type Attempt, Caller, type Plan } from "../client/connection/caller.ts";
import { endpointResolver } from "../client/endpoint/endpoint.ts";
import { NodeConnector } from "../client/connection/node-connector.ts";
import { connect, type Fleet } from "../client/index.ts";
import { ACCESS_PREFIX, boundTo } from "../core/access/oauth.ts";
import { partsOf } from "../core/access/secrets.ts";
import { every, systemClock } from "../core/clock.ts";
import { FleetError } from "../core/errors.ts";
import type { Trust } from "../core/trust.ts";
import { AccessService, type Token } from "../proto/gen/fleetcall/v1/access_pb.ts";
import { HttpRefusal } from "./http.ts";
import { type Addresses, RESOURCE_METADATA_PATH } from "./oauth/addresses.ts";
import { Health } from "../proto/gen/health/v1/health_pb.ts";

const MAX_CLIENTS = 256;
const KNOCK = { acts: false, repeatable: true, limitMs: 5000 };
/** How often the token of an idle stream is checked. */
const WATCH_MS = 750;

/** A client that stays open until it is released. */
export interface Loan {
  readonly fleet: Fleet;
  release(): void;
}

/** Who has sent a request. */
export interface Bearer {
  /** What the dispatchers take. */
  readonly token: string;
  readonly holder: Token;
  /** Stays the same when an access token is refreshed. For any other token it is the token. */
  readonly id: string;
}

interface Shared {
  readonly fleet: Fleet;
  /** The cache counts as one. */
  holders: number;
}

function letGo(shared: Shared): void {
  if (--shared.holders === 0) void shared.fleet.close();
}

function unauthorized(message: string, oauth: Addresses | undefined, error = ""): HttpRefusal {
  const signIn = oauth ? `, resource_metadata="${oauth.issuer}${RESOURCE_METADATA_PATH}/mcp"` : "";
  return new HttpRefusal(401, message, { "www-authenticate": `Bearer realm="fleetcall"${error}${signIn}` });
}

/** The gateway's way to the dispatchers. It has no token of its own. */
export class Upstream {
  private readonly clients = new LRUCache<string, Shared>({ max: MAX_CLIENTS, dispose: letGo });
  /** By the bearer's id. */
  private readonly accessTokens = new LRUCache<string, string>({ max: 10_000 });
  private readonly caller: Caller;

  constructor(
    private readonly urls: readonly string[],
    private readonly tls?: Trust,
  ) {
    const endpoint = endpointResolver({ url: urls, token: "none", tls });
    this.caller = new Caller(new NodeConnector(endpoint, systemClock), systemClock);
  }

  /** A dispatcher that has lost NATS counts, since it can still call its own devices. */
  isReachable(): Promise<boolean> {
    const check = this.caller.run(KNOCK, (attempt) => attempt.client(Health).check({}, attempt.options));
    return check.then(
      () => true,
      () => false,
    );
  }

  /** Says whose an `authorization` header is, if a dispatcher takes it now. With `oauth`, it may hold an access token. */
  async authenticate(authorization = "", oauth?: Addresses): Promise<Bearer> {
    const given = /^bearer +([!-~]+)$/i.exec(authorization)?.[1];
    if (given === undefined)
      throw unauthorized("A token is needed. Send the header Authorization: Bearer TOKEN.", oauth);
    const isAccessToken = given.startsWith(ACCESS_PREFIX);
    // A fingerprint in the token is of the certificate that its holder sees, which the dispatchers need not have.
    const token = isAccessToken ? boundTo(given, oauth?.resource ?? "") : partsOf(given).secret;
    const holder = await this.knock(token);
    if (holder instanceof FleetError) throw unauthorized(holder.message, oauth, ', error="invalid_token"');
    if (!holder) {
      const message = "The gateway cannot reach a dispatcher. Nothing was sent; try again in a moment.";
      throw new HttpRefusal(503, message, { "retry-after": "1" });
    }
    if (!isAccessToken) return { token, holder, id: token };
    const id = `oauth:${holder.tenant}:${holder.name}:${holder.createdAtMs}`;
    this.accessTokens.set(id, token);
    return { token, holder, id };
  }

  /** Makes one call with a token that needs no client of its own. */
  callAs<Value>(
    token: string,
    plan: Plan,
    work: (attempt: Attempt, options: CallOptions) => Promise<Value>,
  ): Promise<Value> {
    const headers = { authorization: `Bearer ${token}` };
    return this.caller.run(plan, (attempt) => work(attempt, { ...attempt.options, headers }));
  }

  /** Calls `onEnded` once the token works no more. Returns a function that stops watching. */
  watch(token: string, onEnded: () => void): () => void {
    let asking = false;
    const ask = async (): Promise<void> => {
      asking = true;
      if ((await this.knock(token)) instanceof FleetError) onEnded();
      asking = false;
    };
    return every(systemClock, WATCH_MS, () => void (asking || ask()));
  }

  connectionFor(token: string): { url: readonly string[]; token: string; tls?: Trust } {
    return { url: this.urls, token, tls: this.tls };
  }

  borrow(token: string): Loan {
    let shared = this.clients.get(token);
    if (!shared) {
      shared = { fleet: connect({ ...this.connectionFor(token), exactIntegers: true, keysFolder: false }), holders: 1 };
      this.clients.set(token, shared);
    }
    shared.holders++;
    return { fleet: shared.fleet, release: letGo.bind(undefined, shared) };
  }

  /** For work that outlasts a request: a client with the latest token that this bearer has shown. */
  borrowFor(id: string): Loan & { isLatest(): boolean } {
    const latest = (): string => this.accessTokens.get(id) ?? id;
    const token = latest();
    return { ...this.borrow(token), isLatest: () => latest() === token };
  }

  close(): void {
    this.clients.clear();
    this.caller.close();
  }

  /**
   * Whose a token is, why it is refused, or nothing if no dispatcher says. This needs neither the registry nor storage,
   * so an emergency stop gets through while they are down.
   */
  private async knock(token: string): Promise<Token | FleetError | undefined> {
    try {
      const answer = await this.callAs(token, KNOCK, (attempt, options) =>
        attempt.client(AccessService).whoAmI({}, options),
      );
      return answer.token;
    } catch (error) {
      if (!(error instanceof FleetError)) throw error;
      return ["connection_error", "cancelled"].includes(error.code) ? undefined : error;
    }
  }
}
