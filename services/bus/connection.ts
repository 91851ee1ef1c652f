import { readFileSync } from "node:fs";
import { connect, credsAuthenticator, type NatsConnection, type NodeConnectionOptions } from "@nats-io/transport-node";
import { FleetError, messageOf } from "../../core/errors.ts";
import type { Settings } from "../settings.ts";
import { tidyCreds } from "../../core/nats-creds.ts";

export function usesTls({ natsUrl, natsCa, natsCert }: Settings): boolean {
  return natsUrl.some((url) => url.startsWith("tls:")) || (natsCa ?? natsCert) !== undefined;
}

function credentials({ natsUser, natsPassword, natsCreds }: Settings, first: URL): NodeConnectionOptions {
  if (natsCreds !== undefined)
    return { authenticator: credsAuthenticator(() => tidyCreds(readFileSync(natsCreds, "utf8"))) };
  const user = natsUser ?? decodeURIComponent(first.username);
  const pass = natsPassword ?? decodeURIComponent(first.password);
  return pass ? { user, pass } : user ? { token: user } : {};
}

/** Tries each server once. A connection that was made then mends itself for ever. */
export async function connectToNats(settings: Settings, name: string): Promise<NatsConnection> {
  const { natsUrl, natsCa: caFile, natsCert: certFile, natsKey: keyFile } = settings;
  const servers = natsUrl.map((url) => new URL(url));
  try {
    return await connect({
      name,
      servers: servers.map(({ host }) => host),
      ...credentials(settings, servers[0]!),
      ...(usesTls(settings) && { tls: { caFile, certFile, keyFile } }),
      noEcho: true,
      noAsyncTraces: true,
      timeout: 3000,
      pingInterval: 1000,
      maxPingOut: 4,
      maxReconnectAttempts: -1,
      reconnectTimeWait: 250,
      ignoreAuthErrorAbort: true,
    });
  } catch (error) {
    const message = `NATS at ${servers[0]!.host} cannot be reached (${messageOf(error)}). Check it, then try again.`;
    throw new FleetError("connection_error", message, { sent: false }, { cause: error });
  }
}
