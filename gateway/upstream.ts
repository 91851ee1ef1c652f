import { LRUCache } from "lru-cache";
import { Caller } from "../client/connection/caller.ts";
import { endpointResolver } from "../client/endpoint/endpoint.ts";
import { NodeConnector } from "../client/connection/node-connector.ts";
import { connect, type Fleet } from "../client/index.ts";
import { partsOf } from "../core/access/secrets.ts";
import { every, systemClock } from "../core/clock.ts";
import { FleetError } from "../core/errors.ts";
import type { Trust } from "../core/trust.ts";
import { AccessService, type Token } from "../proto/gen/fleetcall/v1/access_pb.ts";
import { HttpRefusal } from "./http.ts";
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

function unauthorized(message: string, challenge = ""): HttpRefusal {
  return new HttpRefusal(401, message, { "www-authenticate": `Bearer realm="fleetcall"${challenge}` });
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

  /** Gives the token of an `authorization` header and whose it is, if a dispatcher takes it now. */
  async authenticate(authorization = ""): Promise<Bearer> {
    const bearer = /^bearer +([!-~]+)$/i.exec(authorization)?.[1];
    if (bearer === undefined) throw unauthorized("A token is needed. Send the header Authorization: Bearer TOKEN.");
    const holder = await this.knock({ authorization });
    if (holder instanceof FleetError) throw unauthorized(holder.message, ', error="invalid_token"');
    // A fingerprint in the token is of the certificate that its holder sees, which the dispatchers need not have.
    if (holder) return { token: partsOf(bearer).secret, holder, id: partsOf(bearer).secret };
    const message = "The gateway cannot reach a dispatcher. Nothing was sent; try again in a moment.";
    throw new HttpRefusal(503, message, { "retry-after": "1" });
  }

  /** Calls `onEnded` once the token works no more. Returns a function that stops watching. */
  watch(token: string, onEnded: () => void): () => void {
    let asking = false;
    const ask = async (): Promise<void> => {
      asking = true;
      if ((await this.knock({ authorization: `Bearer ${token}` })) instanceof FleetError) onEnded();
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
      shared = { fleet: connect({ ...this.connectionFor(token), exactIntegers: true }), holders: 1 };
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
  private async knock(headers: Record<string, string>): Promise<Token | FleetError | undefined> {
    try {
      const answer = await this.caller.run(KNOCK, (attempt) =>
        attempt.client(AccessService).whoAmI({}, { ...attempt.options, headers }),
      );
      return answer.token;
    } catch (error) {
      if (!(error instanceof FleetError)) throw error;
      return ["connection_error", "cancelled"].includes(error.code) ? undefined : error;
    }
  }
}
