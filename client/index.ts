import { systemClock } from "../core/clock.ts";
import { readInviteCode } from "../core/access/secrets.ts";
import { redeem } from "./access/access.ts";
import type { Joined, JoinOptions } from "./access/types.ts";
import { Caller } from "./connection/caller.ts";
import { checkName, checkOptions } from "./arguments/checks.ts";
import { endpointResolver } from "./endpoint/endpoint.ts";
import { Fleet } from "./fleet.ts";
import { NodeConnector } from "./connection/node-connector.ts";
import type { ConnectOptions } from "./options.ts";
import { homeSealing } from "./sealing/home-sealing.ts";
import { startTracing } from "../core/opentelemetry.ts";

export * from "./exports.ts";

/** Makes a client. It connects at its first call, and does not keep the process alive while it is idle. */
export function connect(options: ConnectOptions = {}): Fleet {
  checkOptions("connect", options);
  startTracing("fleetcall-client");
  const connector = new NodeConnector(endpointResolver(options), systemClock);
  const sealingFor = options.keysFolder === false ? undefined : (caller: Caller) => homeSealing(caller, options);
  return new Fleet(connector, systemClock, options.exactIntegers, sealingFor);
}

/** Trades an invite's code for a token. The result can be passed to `connect` and `startDevice` as their `url` and `token`. */
export async function join(code: string, options: JoinOptions & Pick<ConnectOptions, "tls"> = {}): Promise<Joined> {
  checkName(code, "The invite's code");
  checkOptions("join", options);
  const invite = readInviteCode(code);
  const caller = new Caller(
    new NodeConnector(endpointResolver({ ...invite, tls: options.tls }), systemClock),
    systemClock,
  );
  try {
    return { ...(await redeem(caller, options)), url: invite.url };
  } finally {
    caller.close();
  }
}
