import { LRUCache } from "lru-cache";
import { connect, type Fleet } from "../client/index.ts";
import { RepliesService } from "../proto/gen/fleetcall/v1/replies_pb.ts";
import { HttpRefusal } from "./http.ts";

const MAX_CLIENTS = 256;
const KNOCK_MS = 5000;
const KNOCK_PATH = `/${RepliesService.typeName}/${RepliesService.method.listOperations.name}`;
/** What a dispatcher tells a known token: that it may not use this RPC, or that HEAD is no way to call it. */
const KNOWN = [403, 405];

/** A client that stays open until it is released. */
export interface Loan {
  readonly fleet: Fleet;
  release(): void;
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

  constructor(private readonly urls: readonly string[]) {}

  async isReachable(): Promise<boolean> {
    return (await this.knock({})) !== undefined;
  }

  /** Gives the token of an `authorization` header, if a dispatcher knows it now. */
  async authenticate(authorization = ""): Promise<string> {
    const token = /^bearer +([!-~]+)$/i.exec(authorization)?.[1];
    if (token === undefined) throw unauthorized("A token is needed. Send the header Authorization: Bearer TOKEN.");
    const known = await this.knock({ authorization });
    if (known) return token;
    if (known === false) throw unauthorized("The control plane does not know this token.", ', error="invalid_token"');
    const message = "The gateway cannot reach a dispatcher. Nothing was sent; try again in a moment.";
    throw new HttpRefusal(503, message, { "retry-after": "1" });
  }

  borrow(token: string): Loan {
    let shared = this.clients.get(token);
    if (!shared) {
      shared = { fleet: connect({ url: this.urls, token, exactIntegers: true }), holders: 1 };
      this.clients.set(token, shared);
    }
    shared.holders++;
    return { fleet: shared.fleet, release: letGo.bind(undefined, shared) };
  }

  close(): void {
    this.clients.clear();
  }

  /**
   * Whether a token is known, or nothing if no dispatcher says. A dispatcher checks the token before all else, so this
   * needs neither the registry nor storage, and an emergency stop gets through while they are down.
   */
  private knock(headers: Record<string, string>): Promise<boolean | undefined> {
    const ask = async (url: string): Promise<boolean> => {
      const signal = AbortSignal.timeout(KNOCK_MS);
      const address = url.replace(/\/$/, "") + KNOCK_PATH;
      const { status } = await fetch(address, { method: "HEAD", headers, signal, redirect: "error" });
      if (status === 401 || KNOWN.includes(status)) return status !== 401;
      throw new Error(`The dispatcher answered ${status}.`);
    };
    return Promise.any(this.urls.map(ask)).catch(() => undefined);
  }
}
