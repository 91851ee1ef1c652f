import { LRUCache } from "lru-cache";
import { ACCESS_PREFIX, CODE_PREFIX, REFRESH_PREFIX } from "../../core/access/oauth.ts";
import { INVITE_PREFIX } from "../../core/access/secrets.ts";
import { Allowance } from "../../core/allowance.ts";
import type { Clock } from "../../core/clock.ts";
import { FleetError, quote, TOKEN_ADVICE } from "../../core/errors.ts";
import type { Peer } from "../server/port.ts";
import type { Audit } from "./audit.ts";
import type { Principal } from "./principal.ts";
import { type Rule, RULES } from "./rules.ts";
import type { Tokens } from "./tokens.ts";
import { refusals } from "../monitor/metrics.ts";

const prefixAdvice = (path: string): string =>
  path.indexOf("/fleetcall.v1.") > 0 ? ' A proxy must take off what comes before "/fleetcall.v1".' : "";

const GUESSES = 10;
const GUESS_PERIOD_MS = 60_000;

const NO_TOKEN = "A token is needed. Pass --token, or the header authorization: Bearer TOKEN.";
const UNKNOWN_TOKEN = `This control plane does not know the token. ${TOKEN_ADVICE}`;
const UNKNOWN_INVITE = "This control plane does not know the invite. Check that the code is whole.";

function unknownToken(bearer: string): string {
  if (bearer.startsWith(ACCESS_PREFIX))
    return "This access token has expired, or is for another address. It works only at the /mcp of the gateway that gave it out.";
  const isGrant = bearer.startsWith(CODE_PREFIX) || bearer.startsWith(REFRESH_PREFIX);
  return isGrant ? "This code or refresh token is unknown, or has been used. Sign in again." : UNKNOWN_TOKEN;
}

/** Decides on every request from its path and token alone. What no rule grants is denied. */
export class Authoriser {
  /** By address. */
  private readonly guesses = new LRUCache<string, Allowance>({ max: 10_000 });

  constructor(
    readonly tokens: Tokens,
    private readonly audit: Audit,
    private readonly clock: Clock,
  ) {}

  /** Throws the refusal, having noted it in the audit log. Opening a pipeline is no call, and uses none of the rate. */
  admit(path: string, authorization: string | undefined, peer: Peer, isCall = true): Principal {
    const rule = RULES.get(path);
    let principal: Principal | undefined;
    try {
      principal = this.identify(rule, authorization, peer);
      this.tokens.endIfExpired(principal);
      if (principal.ending) throw principal.ending;
      peer.keep();
      if (!rule) throw new FleetError("not_found", `Nothing is served at ${quote(path)}.${prefixAdvice(path)}`);
      if (!principal.may(rule.right)) throw principal.denial(`use ${rule.action}`);
      if (rule.effect === "sends" && isCall) principal.spend();
      return principal;
    } catch (error) {
      if (error instanceof FleetError) refusals.inc({ code: error.code });
      if (rule && error instanceof FleetError) this.audit.turnedAway(principal, rule.action, error.code, peer.address);
      throw error;
    }
  }

  private identify(rule: Rule | undefined, authorization: string | undefined, { address }: Peer): Principal {
    const bearer = /^bearer +(\S+)$/i.exec(authorization ?? "")?.[1];
    if (bearer === undefined) throw new FleetError("unauthenticated", NO_TOKEN);
    // Only invites are held back, so that a guesser cannot lock a working token out of an emergency stop.
    const invited = rule?.right === "join" || bearer.startsWith(INVITE_PREFIX);
    const waitMs = invited ? (this.guesses.get(address)?.waitMs ?? 0) : 0;
    if (waitMs > 0) {
      const limit = `The limit for wrong invites from one address is ${GUESSES} a minute.`;
      throw new FleetError("limit_exceeded", `${limit} Try again in ${Math.ceil(waitMs / 1000)} s.`);
    }
    const principal = this.tokens.holderOf(bearer);
    if (principal) return principal;
    if (!invited) throw new FleetError("unauthenticated", unknownToken(bearer));
    if (!this.guesses.has(address)) this.guesses.set(address, new Allowance(GUESSES, GUESS_PERIOD_MS, this.clock));
    this.guesses.get(address)!.take();
    throw new FleetError("unauthenticated", UNKNOWN_INVITE);
  }
}
