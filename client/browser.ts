// `fleetcall` for a browser.
import { readInviteCode } from "../core/access/secrets.ts";
import { systemClock } from "../core/clock.ts";
import { redeem } from "./access/access.ts";
import type { Joined, JoinOptions } from "./access/types.ts";
import { Caller } from "./connection/caller.ts";
import { checkOptions } from "./arguments/checks.ts";
import { Fleet } from "./fleet.ts";
import type { ConnectOptions } from "./options.ts";
import { webConnector, webEndpoint } from "./connection/web.ts";

export * from "./exports.ts";

/** `url` is a gateway's, and left out the page's own origin. */
export function connect(options: ConnectOptions = {}): Fleet {
  checkOptions("connect", options);
  return new Fleet(webConnector(webEndpoint(options)), systemClock, options.exactIntegers);
}

/** Trades an invite's link for a token at that link's gateway, or its code at the page's own origin. */
export async function join(code: string, options: JoinOptions = {}): Promise<Joined> {
  checkOptions("join", options);
  const url = /^(https?:\/\/[^?#]+?)(\/join)?\/?([?#]|$)/.exec(code)?.[1];
  const endpoint = webEndpoint({ url, token: readInviteCode(code).token });
  return { ...(await redeem(new Caller(webConnector(endpoint), systemClock), options)), url: endpoint.urls[0]! };
}
