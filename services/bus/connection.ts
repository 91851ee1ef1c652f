import { connect, type NatsConnection } from "@nats-io/transport-node";
import type { Logger } from "pino";
import { Backoff } from "../../core/backoff.ts";
import type { Clock } from "../../core/clock.ts";
import { FleetError, messageOf } from "../../core/errors.ts";

export interface ConnectionOptions {
  /** Credentials go in the first URL. */
  urls: readonly string[];
  name: string;
  clock: Clock;
  log: Logger;
  signal: AbortSignal;
}

/** Connects to NATS, waiting for as long as it takes. The connection then mends itself for ever. */
export async function connectToNats({ urls, name, clock, log, signal }: ConnectionOptions): Promise<NatsConnection> {
  const servers = urls.map((url) => new URL(url));
  const { username, password } = servers[0]!;
  const user = decodeURIComponent(username);
  const backoff = new Backoff(clock, 50, 2000);
  for (let attempt = 0; !signal.aborted; attempt++) {
    try {
      return await connect({
        name,
        servers: servers.map(({ host }) => host),
        ...(password ? { user, pass: decodeURIComponent(password) } : user ? { token: user } : {}),
        noEcho: true,
        noAsyncTraces: true,
        timeout: 3000,
        pingInterval: 2000,
        maxPingOut: 3,
        maxReconnectAttempts: -1,
        reconnectTimeWait: 250,
        ignoreAuthErrorAbort: true,
      });
    } catch (error) {
      if (attempt % 10 === 0) log.warn({ reason: messageOf(error) }, "waiting for NATS");
      await backoff.wait(signal);
    }
  }
  throw new FleetError("cancelled", "Stopped before NATS answered.");
}
